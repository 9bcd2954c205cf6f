# An interpreter for the eight-command tape language. It runs a program of nested loops n times,
# and prints a checksum of what that writes.
: program "++++++++[>++++++++[>++++++++[>+>++>+++[>+<-]<<<-]>.>.<<<-]>>>>>.[-]<<<<<<-]>>>[-]>[-]" ;

: length ( text -- n )
    0 DUP2 GET NIP
    WHILE DROP ++ DUP2 GET NIP END
    DROP NIP ;

# Where the bracket at i is closed.
: partner ( i -- j )
    1
    WHILE ( i depth )
        SWAP ++ SWAP
        program 2 PICK GET NIP
        DUP 91 = IF SWAP ++ SWAP ENDIF
        93 = IF -- ENDIF
    END
    DROP ;

: match ( -- jumps )
    program length DUP MALLOC SWAP
    WHILE ( jumps i )
        --
        program OVER GET NIP 91 = IF
            TUCK DUP partner ( i jumps i j )
            DUP 3 ROLL 3 ROLL ROT PUT ( i j jumps )
            SWAP 2 PICK PUT SWAP
        ENDIF
    END
    DROP ;

: peek ( head -- head value ) 0 GET ;
: add ( head amount -- head ) SWAP peek ROT + 0 SWAP PUT ;
: jump ( jumps check head pc -- jumps check head pc ) 3 PICK SWAP GET NIP ;
: write ( check head -- check head ) peek 255 AND ROT 33 * + 0xFFFFFF AND SWAP ;

: execute ( jumps check head pc command -- jumps check head pc )
    DUP 43 = IF DROP SWAP 1 add SWAP RETURN ENDIF
    DUP 45 = IF DROP SWAP -1 add SWAP RETURN ENDIF
    DUP 62 = IF DROP SWAP ++ SWAP RETURN ENDIF
    DUP 60 = IF DROP SWAP -- SWAP RETURN ENDIF
    DUP 91 = IF DROP OVER peek NIP 0 = IF jump ENDIF RETURN ENDIF
    DUP 93 = IF DROP OVER peek NIP IF jump ENDIF RETURN ENDIF
    46 = IF RROT write ROT ENDIF ;

: run ( jumps check tape -- jumps check )
    0 program 0 GET NIP
    WHILE ( jumps check head pc command )
        execute ++
        program OVER GET NIP
    END
    DROP DROP2 ;

: MAIN
    DROP2 64 MALLOC match 0 3 ROLL
    WHILE ( tape jumps check n )
        RROT 3 PICK run ROT --
    END
    DROP >d CR ;
