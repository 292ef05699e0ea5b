"""The MatNest, its preconditioner and the Krylov and Newton iterations. Start reading at system.py."""
