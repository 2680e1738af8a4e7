"""The pictures that commands draw. matplotlib is imported only when one is asked for."""
