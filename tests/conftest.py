import os

os.environ["SDL_VIDEODRIVER"] = "dummy"  # windows open, but on no screen
os.environ["SDL_AUDIODRIVER"] = "dummy"
