# Solves the towers of Hanoi for three discs.
#   cairn run examples/hanoi.st

: show ( from to -- from to ) OVER >c DROP " -> " >s DROP >c CR ;

: move ( discs spare from to -- )
    3 PICK IF
        3 PICK -- OVER 3 PICK 5 PICK RECURSE
        show
        3 ROLL -- 2 ROLL 3 ROLL 3 ROLL RECURSE
    ELSE
        DROP2 DROP2
    ENDIF ;

: MAIN 3 66 65 67 move ;
