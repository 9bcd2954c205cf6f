# Prints the numbers of its input backwards. The loop grows the stack by one cell per number.
#   echo 1 2 3 | cairn run examples/reverse.st

: MAIN
    0 <d WHILE <d END DROP
    WHILE >d SPACE DROP END CR ;
