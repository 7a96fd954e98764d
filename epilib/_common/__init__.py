"""What every part of the package needs: checks of input, and the limits of the machine."""
