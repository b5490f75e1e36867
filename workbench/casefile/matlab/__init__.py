"""An interpreter for the part of MATLAB that case files use. It can reach nothing outside its own variables."""
