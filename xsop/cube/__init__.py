"""What a cube's labels and cells mean: axes, times, missing values and zones. Files belong to ``io``. Private."""
