"""Signs that valid input is not what was meant. A guard says so, and changes nothing."""
