# Counts the ways to place n queens, with the attacked squares as bit masks.
: place ( all cols left right -- count )
    3 PICK 3 PICK = IF DROP2 DROP2 1 RETURN ENDIF
    0 3 PICK 3 PICK OR 2 PICK OR NOT 5 PICK AND
    WHILE ( all cols left right count free )
        DUP DUP NEG AND TUCK XOR SWAP ( ... count free bit )
        6 PICK 6 PICK 2 PICK OR 6 PICK 3 PICK OR 1 << 6 PICK 4 ROLL OR 1 >>
        RECURSE ROT + SWAP
    END
    DROP 5 1 SELECT ;
: MAIN DROP2 1 SWAP << -- 0 0 0 place >d CR ;
