"""Statements for the console and for figures, which do nothing here and give no value."""

from workbench.casefiles.matpower.matlab.functions.registry import Call, builtin
from workbench.casefiles.matpower.matlab.values import Value


@builtin("disp", "display", "fprintf", "printf", "warning", "lastwarn", "beep", weight=0)
@builtin("clc", "home", "format", "more", "echo", "diary", "pause", "tic", "toc", "rng", weight=0)
@builtin("who", "whos", "pwd", "ls", "dir", "ver", "version", "mpver", "date", "now", "clock", weight=0)
@builtin("figure", "close", "clf", "cla", "hold", "grid", "box", "axis", "legend", "drawnow", "shg", weight=0)
def _nothing(call: Call, *arguments: Value) -> Value:
    return ()
