"""The experiments of Altmann and Zimmer, and the checks that go past them."""
