//! `cairn run` on objects that use the host's libraries.

use crate::workshop::Workshop;

fn run(compiler: &str, source: &str, args: &str) -> String {
    let shop = Workshop::new();
    shop.write("a.c", source);
    shop.run(&format!("{compiler} -O1 -c a.c && $cairn compare a.o {args}"));
    shop.run(&format!("$cairn run a.o {args}; echo $?"))
}

#[test]
fn the_c_library_is_reached_from_any_distance() {
    let source = r#"
        #include <math.h>
        #include <stdio.h>
        #include <stdlib.h>
        #include <string.h>
        #include <unistd.h>
        __asm__(".section .far,\"aw\",@nobits\n.skip " SPACE "\n.text");
        __attribute__((constructor)) static void first(void) { puts("first"); }
        __attribute__((destructor)) static void last(void) { puts("last"); }
        static void bye(void) { puts("bye"); }
        int main(int argc, char **argv) {
            char line[999];
            for (FILE *maps = fopen("/proc/self/maps", "r"); fgets(line, sizeof line, maps);)
                if (strstr(line, " rwx")) abort();
            atexit(bye);
            getopt(argc, argv, "a:");
            stderr = stdout;
            fprintf(stderr, "%s %d %.2f\n", optarg, optind, cos(argc));
            return 3;
        }"#;
    for (flag, space) in [("-fPIE", "1"), ("-fPIE", "3<<30"), ("-fPIC", "1"), ("-fno-pic", "1")] {
        let output = run(&format!("gcc {flag} '-DSPACE=\"{space}\"'"), source, "-- -a x");
        assert_eq!(output, "first\nx 3 -0.99\nbye\nlast\n3\n", "{flag} {space}");
    }
}

#[test]
fn exceptions_unwind() {
    let source = "int main() { try { throw 5; } catch (int n) { return n; } }";
    assert_eq!(run("g++", source, "-l:libstdc++.so.6"), "5\n");
}

#[test]
fn sqlite() {
    let source = r#"
        #include <sqlite3.h>
        #include <stdio.h>
        static int row(void *p, int n, char **values, char **names) { return puts(*values) < 0; }
        int main(void) {
            sqlite3 *db;
            sqlite3_open(":memory:", &db);
            return sqlite3_exec(db, "create table t(x); insert into t values(40),(2); select sum(x) from t", row, 0, 0);
        }"#;
    assert_eq!(run("gcc", source, "$(gcc -print-file-name=libsqlite3.a)"), "42\n0\n");
}

#[test]
fn lua() {
    let source = r#"
        #include <lua5.4/lauxlib.h>
        #include <lua5.4/lualib.h>
        int main(void) {
            lua_State *lua = luaL_newstate();
            luaL_openlibs(lua);
            return luaL_dostring(lua, "print(math.sqrt(49), (pcall(error)))");
        }"#;
    assert_eq!(run("gcc", source, "$(gcc -print-file-name=liblua5.4.a)"), "7.0\tfalse\n0\n");
}

#[test]
fn zlib_static_and_shared() {
    let source = r#"
        #include <stdio.h>
        #include <zlib.h>
        int main(void) {
            Bytef packed[99], text[99];
            uLongf packed_size = 99, size = 99;
            compress(packed, &packed_size, (Bytef *)"round trip", 11);
            return uncompress(text, &size, packed, packed_size) || puts((char *)text) < 0;
        }"#;
    for library in ["$(gcc -print-file-name=libz.a)", "-lz -lm"] {
        assert_eq!(run("gcc", source, library), "round trip\n0\n");
    }
}
