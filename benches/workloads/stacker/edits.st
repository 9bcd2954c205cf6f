# The edit distance between n pairs of random texts of 400 letters, with two rows of the table.
# Memory holds only bytes, so a cell takes four of them, the lowest first.
: byte ( p i -- b ) GET NIP 255 AND ;
: fetch ( p i -- x )
    4 * + DUP 0 byte OVER 1 byte 8 << OR OVER 2 byte 16 << OR SWAP 3 byte 24 << OR ;
: store ( x p i -- )
    4 * + 0 2 PICK PUT 1 2 PICK 8 >> PUT 2 2 PICK 16 >> PUT 3 ROT 24 >> PUT DROP ;

: letters 400 ;
: random ( seed -- seed ) 1103515245 * 12345 + 0x7FFFFFFF AND ;

: scribble ( seed text -- seed )
    0 TRUE
    WHILE DROP ( seed text i )
        ROT random RROT
        DUP2 4 PICK 16 >> 4 SWAP MOD 97 + PUT DROP
        ++ DUP letters >
    END
    DROP DROP2 ;

: count-up ( row -- )
    letters ++
    WHILE -- DUP 2 PICK OVER store END
    DROP2 ;

: cost ( letter b j -- cost ) -- GET NIP = IF 0 ELSE 1 ENDIF ;

: best ( above row letter b j -- distance )
    DUP 3 ROLL 3 ROLL ROT cost ( above row j cost )
    3 PICK 2 PICK -- fetch +
    3 ROLL 2 PICK fetch ++ MIN
    RROT -- fetch ++ MIN ;

: fill-row ( above row letter b -- )
    1 TRUE
    WHILE DROP ( above row letter b j )
        4 PICK 4 PICK 4 PICK 4 PICK 4 PICK best
        4 PICK 2 PICK store
        ++ DUP letters >=
    END
    DROP2 DROP2 DROP2 ;

: distance ( a b above row -- distance )
    OVER count-up
    0 TRUE
    WHILE DROP ( a b above row i )
        DUP ++ 2 PICK 0 store
        2 PICK 2 PICK 6 PICK 3 PICK GET NIP 6 PICK fill-row
        ROT SWAP
        ++ DUP letters >
    END
    DROP2 DROP letters fetch NIP NIP ;

: new-row ( -- row ) letters ++ 4 * MALLOC ;

: MAIN
    DROP2 letters MALLOC letters MALLOC new-row new-row 1 0 6 ROLL
    WHILE ( a b above row seed total n )
        ROT 6 PICK scribble 5 PICK scribble RROT
        6 PICK 6 PICK 6 PICK 6 PICK distance ROT + SWAP
        --
    END
    DROP >d CR ;
