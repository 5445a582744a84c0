"""Planning an append: how the input differs from the stored result, and which frames to compute."""
