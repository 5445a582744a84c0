"""Published data that several tests use."""

# Wall thickness of a bottle (Grimshaw et al. 2013), in 1e-4 inch
BOTTLE = [
    [598, 591, 587, 582, 576],
    [600, 597, 590, 583, 581],
    [602, 596, 594, 581, 570],
    [598, 596, 589, 585, 571],
    [600, 593, 587, 584, 569],
]
