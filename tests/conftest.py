import os

os.environ["SDL_VIDEODRIVER"] = "dummy"  # windows open, but on no screen
os.environ["SDL_AUDIODRIVER"] = "dummy"
os.environ["OMP_NUM_THREADS"] = "1"  # the tests run side by side, and their networks are small
