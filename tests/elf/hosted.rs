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

/// Asserts that `cairn run ARGS` does what the program does that gcc links from them.
#[track_caller]
fn as_with_gcc(shop: &Workshop, args: &str, expected: &str) {
    let theirs = shop.outcome(&format!(
        "g++ {args} -lm -Wl,-rpath,. || g++ -no-pie {args} -Wl,-rpath,.; ./a.out"
    ));
    assert!(theirs.0.contains(expected), "{args}: {theirs:?}");
    assert_eq!(shop.outcome(&format!("$cairn run {args}")), theirs, "{args}");
}

#[test]
fn c_and_cxx_programs_need_no_flags() {
    let shop = Workshop::new();
    for flag in ["-fPIC", "-fno-pic"] {
        shop.run(&format!("gcc {flag} -c $sources/threads*.c $sources/exceptions.cc"));
        as_with_gcc(&shop, "threads.o threads_other.o", "9 1 1 1");
        as_with_gcc(&shop, "exceptions.o -lstdc++ -lpthread", "caught 1");
        as_with_gcc(&shop, "exceptions.o", "caught 1");
    }
}

#[test]
fn rust_with_its_standard_library() {
    let shop = Workshop::new();
    shop.run("rustc -g -C save-temps $sources/panics.rs -C linker=true");
    let objects = "*.o $(rustc --print target-libdir)/lib{std,panic_unwind,core,alloc,object,memchr,addr2line,gimli,\
                   rustc_demangle,std_detect,hashbrown,miniz_oxide,adler2,unwind,libc,compiler_builtins}-*.rlib";
    // Its backtraces have no names, since there is no file to read them from.
    let (output, status) = shop.outcome(&format!("$cairn run {objects}"));
    assert!(output.ends_with("\nat depth 6 5\n") && status == Some(101), "{output}");
}

#[test]
fn libraries_are_bound_as_the_loader_binds_them() {
    let shop = Workshop::new();
    shop.run("g++ -shared -fPIC $sources/library.cc -o libshared.so");
    shop.run("g++ -fno-pic -c $sources/library_user.cc");
    as_with_gcc(&shop, "library_user.o -L. -lshared", "11111 shorter");

    shop.compile("dice -fPIC", "int rand(void) { return base() + 1; }");
    shop.compile("base", "int base(void) { return 3; }");
    shop.compile("a", "int main(void) { printf(\"%d\", rand()); }");
    shop.run("gcc -shared dice.o -o libdice.so && ar rcs libbase.a base.o");
    as_with_gcc(&shop, "a.o -L. -ldice -lbase", "4");
}

#[test]
fn the_program_has_the_process_to_itself() {
    let shop = Workshop::new();
    let source = r#"
        #include <pthread.h>
        #include <signal.h>
        char ballast[4 << 20] = {1};
        void early(void) { printf("init "); }
        __asm__(".section .init\ncall early\n.text");
        void *late(void *main) { pthread_join((pthread_t)main, 0); puts("late"); }
        int main(void) {
            system("ls /proc/$PPID/task | wc -l; ls /proc/$PPID/fd | wc -l");
            printf("%d ", signal(SIGPIPE, SIG_DFL) == SIG_IGN);
            pthread_t thread;
            pthread_create(&thread, 0, late, (void *)pthread_self());
            pthread_exit(0);
        }"#;
    shop.compile("a", source);
    as_with_gcc(&shop, "a.o", "init 0 late");
    shop.compile("named", "int main(void) { warnx(\"hello\"); }");
    assert_eq!(shop.run("$cairn run named.o 2>&1"), "named.o: hello\n");
}

#[test]
fn vector_maths_and_nested_functions() {
    let shop = Workshop::new();
    let source = "#include <math.h>\ndouble a[64] = {1};
        int main(int argc) {
            int inner(void) { return argc; }
            int (*volatile call)(void) = inner;
            for (int i = 0; i < 64; i++) a[i] = sin(a[i]);
            printf(\"%.3f %d\", a[0], call());
        }";
    shop.compile("a -Ofast", source);
    assert!(shop.run("nm a.o").contains("_ZGV"));
    as_with_gcc(&shop, "a.o", "0.841 1");
}

#[test]
fn a_host_that_forbids_memory_files_and_has_no_development_files() {
    let shop = Workshop::new();
    let source = "double cos(double); void bye(void) { puts(\"bye\"); }
        int main(int argc) { atexit(bye); return 10 * cos(argc); }";
    shop.compile("a", source);
    shop.run("gcc -shared -fPIC $sources/bare_host.c -o bare.so && mkdir tmp");
    let run = "TMPDIR=tmp LD_PRELOAD=./bare.so $cairn run a.o -lm -lz 2>&1";
    assert_eq!(shop.outcome(run), ("no memory files\nbye\n".into(), Some(5)));
    assert_eq!(shop.run("ls -A tmp"), "");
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

#[test]
fn the_start_of_the_data_has_its_usual_names() {
    let source = "extern char __data_start[], data_start[]; char mine = 1;
                  int main(void) { return &mine > __data_start && &mine > data_start ? 7 : 0; }";
    assert_eq!(run("gcc", source, ""), "7\n");
}
