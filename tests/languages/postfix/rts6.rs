//! What RTS 6 adds: the allocator, tensors, and a mended `printd`.

use cairn::{Rts, TrapKind};

use super::{program, push_exactly};
use crate::case::{Case, assert_mentions};

/// `name(a, b)` in `body` stands for a call whose result is pushed. `name!(a, b)` has no result.
/// An argument is a number, or `A` or `B`: a tensor of 2 by 3 that counts from 1, and one of ones.
fn calling(body: &str) -> Case {
    let mut externs = String::new();
    let mut expand = |step: &str| {
        let Some((name, arguments)) = step.strip_suffix(')').and_then(|it| it.split_once('('))
        else {
            return step.to_owned();
        };
        let push = |argument: &str| match argument {
            "A" => "LOCV -4|".into(),
            "B" => "LOCV -8|".into(),
            "" => String::new(),
            real if real.contains('.') => format!("DOUBLE {real}|"),
            word => format!("INT {word}|"),
        };
        let result = if name.ends_with('!') { "" } else { "|LDFVAL32" };
        let name = name.trim_end_matches('!');
        externs += &format!("EXTERN {name}|");
        format!("{}CALL {name}{result}", arguments.rsplit(", ").map(push).collect::<String>())
    };
    let puts: String = (0..6).map(|at| format!("tensor_put!({}.0, {at}, A)|", at + 1)).collect();
    let all = format!("tensor_create(2, 2, 3)|LOCA -4|{puts}tensor_ones(2, 2, 3)|LOCA -8|{body}");
    let steps: Vec<_> = all.split('|').map(&mut expand).collect();
    program(&steps.join("|"), &externs)
}

#[test]
fn each_function_that_makes_a_tensor() {
    for (call, text) in [
        ("tensor_zeros(1, 2)", "Tensor<2>[0, 0]"),
        ("tensor_full(2, 0.5, 2, 1)", "Tensor<2,1>[[5E-1], [5E-1]]"),
        ("tensor_add(A, B)", "Tensor<2,3>[[2, 3, 4], [5, 6, 7]]"),
        ("tensor_sub(A, B)", "Tensor<2,3>[[0, 1, 2], [3, 4, 5]]"),
        ("tensor_mul(A, A)", "Tensor<2,3>[[1, 4, 9], [1.6E1, 2.5E1, 3.6E1]]"),
        ("tensor_div(A, A)", "Tensor<2,3>[[1, 1, 1], [1, 1, 1]]"),
        ("tensor_add_scalar(B, 2.0)", "Tensor<2,3>[[3, 3, 3], [3, 3, 3]]"),
        ("tensor_sub_scalar(B, 3.0)", "Tensor<2,3>[[-2, -2, -2], [-2, -2, -2]]"),
        ("tensor_mul_scalar(B, 4.0)", "Tensor<2,3>[[4, 4, 4], [4, 4, 4]]"),
        ("tensor_div_scalar(A, 2.0)", "Tensor<2,3>[[5E-1, 1, 1.5], [2, 2.5, 3]]"),
        ("tensor_reshape(A, 2, 3, 2)", "Tensor<3,2>[[1, 2], [3, 4], [5, 6]]"),
        ("tensor_transpose(A, 0, 1)", "Tensor<3,2>[[1, 4], [2, 5], [3, 6]]"),
        ("tensor_ones(1, 3)|LOCA -8|tensor_matmul(A, B)", "Tensor<2>[6, 1.5E1]"),
        ("tensor_ones(1, 3)|LOCA -8|tensor_matmul(B, B)", "Tensor<>3"),
        (
            "tensor_fill!(A, 7.0)|tensor_set!(A, 8.0, 2, 0)|LOCV -4",
            "Tensor<2,3>[[7, 7, 8], [7, 7, 7]]",
        ),
        ("tensor_zeros(2, 2, 0)", "null"),
        ("tensor_add(A, 0)", "null"),
        ("tensor_matmul(A, B)", "null"),
        ("tensor_reshape(A, 1, 5)", "null"),
        ("tensor_transpose(A, 0, 2)", "null"),
    ] {
        calling(&format!("{call}|tensor_print!()")).prints(text);
    }
}

#[test]
fn each_question_about_a_tensor() {
    for (call, answer) in [
        ("tensor_size(A)", "6"),
        ("tensor_size(0)", "0"),
        ("tensor_get_n_dims(A)", "2"),
        ("tensor_get_dims(A)|INT 4|ADD|LDINT", "3"),
        ("tensor_get_dim_size(A, 0)", "2"),
        ("tensor_get_dim_size(A, 2)", "-1"),
        ("tensor_equals(A, A)", "1"),
        ("tensor_equals(A, B)", "0"),
        ("tensor_get!(A, 0, 1)|LDFVAL64|D2I", "4"),
        ("tensor_getptr(A, 2, 1)|LDDOUBLE|D2I", "6"),
    ] {
        calling(&format!("{call}|CALL printi")).prints(answer);
    }
}

#[test]
fn a_bad_index_or_a_bad_tensor_is_a_trap() {
    let trap = calling("tensor_get!(A, 3, 0)").traps(TrapKind::BadTensorIndex, "");
    assert_mentions(&trap, &["the index is 3, and the size is 3"]);
    calling("tensor_put!(1.0, -1, A)").traps(TrapKind::BadTensorIndex, "");
    let corrupt = calling("INT 2000000000|LOCV -4|STINT|tensor_print!(A)").run();
    assert!(matches!(corrupt.trap_kind(), Some(TrapKind::BadTensor | TrapKind::BadLoad)));
}

#[test]
fn the_allocator_keeps_contents_and_ignores_a_bad_free() {
    let body = "mem_init!()|mem_alloc(4)|LOCA -4|INT 77|LOCV -4|STINT|mem_alloc(0)|INT 0|NE|CALL printi|\
                mem_realloc(A, 100000)|LOCA -4|LOCV -4|LDINT|CALL printi|\
                mem_free!(0)|mem_free!(12)|mem_free!(A)|mem_free!(A)|tensor_free!(B)|\
                mem_alloc(-1)|CALL printi";
    calling(body).prints("1770");
}

#[test]
fn printd_follows_the_library_that_the_program_imports_or_is_given() {
    let print = format!("{}|CALL printd", push_exactly(2.5e10));
    for (import, given, text) in [
        ("", None, "2.5E:"),
        ("EXTERN mem_init", None, "2.5E10"),
        ("", Some(Rts::V6), "2.5E10"),
        ("EXTERN mem_init", Some(Rts::V5), "2.5E:"),
    ] {
        program(&print, import).with(|options| options.rts = given).prints(text);
    }
}
