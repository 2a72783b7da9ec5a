//! The generated C, built and run. `.ci/back_ends.py` also runs it against IDA, and the Python against CasADi.

use std::process::Command;

use crate::harness::Folder;

const AWKWARD: &str = r#"model Awkward "*/ ??/ <script>"
  parameter Real 'k */' = 2 "model_ \" \\ %s µ", twice = 2*'k */';
  parameter Real offset(fixed = false), shifted = offset + 1;
  Real '=x"??/'(start = 0.5, fixed = true) "line\nbreak";
  Real y, z(start = 1);
initial equation
  y = 3;
equation
  der('=x"??/') = -twice*'=x"??/' + mod(y, 2) + abs(z - 5) + atan2(y, z) + max(y, z)^1.5;
  y = shifted*z + (if z < 0 then sqrt(-z) else 0);
  z^3 + z = 2 + time*'=x"??/';
  assert(y < 10, "too */ high");
end Awkward;
"#;

/// Prints the texts, then the largest residual at the start and the largest gap between the Jacobians and differences.
const DRIVER: &str = r#"
#include <math.h>
#include <stdio.h>
#include "my-pump.h"
enum { N = MY_PUMP_INIT_UNKNOWNS };
static my_pump_data m;
static double y[N], yp[N], x[N], r[N], s[N], entries[N * N], worst, gap;

static void compare(int size, int j, const int *starts, const int *rows) {
    for (int i = 0; i < size; i++) s[i] = (s[i] - r[i]) / 1e-7;
    for (int k = starts[j]; k < starts[j + 1]; k++) s[rows[k]] -= entries[k];
    for (int i = 0; i < size; i++) { gap += fabs(s[i]); worst += fabs(r[i]); }
}

int main(void) {
    my_pump_reset(&m);
    my_pump_start(&m, y, yp);
    my_pump_residual(&m, 0, y, yp, r);
    my_pump_jacobian(&m, 0, 3, y, yp, entries);
    for (int j = 0; j < MY_PUMP_VARIABLES; j++) {
        y[j] += 1e-7, yp[j] += 3e-7;
        my_pump_residual(&m, 0, y, yp, s);
        my_pump_start(&m, y, yp);
        compare(MY_PUMP_VARIABLES, j, my_pump_jacobian_starts, my_pump_jacobian_rows);
    }
    my_pump_init_residual(&m, my_pump_init_solution, r);
    my_pump_init_jacobian(&m, my_pump_init_solution, entries);
    for (int j = 0; j < N; j++) {
        for (int k = 0; k < N; k++) x[k] = my_pump_init_solution[k] + 1e-7 * (k == j);
        my_pump_init_residual(&m, x, s);
        compare(N, j, my_pump_init_jacobian_starts, my_pump_init_jacobian_rows);
    }
    printf("%s|%s|%s|", my_pump_variable_names[0], my_pump_variable_descriptions[0], my_pump_parameter_descriptions[0]);
    printf("%d %d|", worst < 1e-12, gap < 1e-4);
    printf("%d ", my_pump_set_parameter(&m, "k */", 5));
    printf("%g %d|", m.parameters[1], my_pump_set_parameter(&m, "offset", 1));
    printf("%d ", my_pump_failed_assertion(&m, 0, y, yp));
    y[1] = 11;
    printf("%s", my_pump_assertion_messages[my_pump_failed_assertion(&m, 0, y, yp)]);
    return 0;
}
"#;

#[test]
fn the_c_keeps_text_as_text_and_its_jacobians_agree_with_differences() {
    let folder = Folder::with_model(AWKWARD);
    folder.daec("model.dae --emit c -o my-pump.c").exits(0);
    folder.write("driver.c", DRIVER);
    let flags = "-std=c99 -Wall -Wextra -pedantic -Werror driver.c my-pump.c -lm -o driver";
    let built = Command::new("cc").current_dir(folder.path("")).args(flags.split(' ')).output().unwrap();
    assert!(built.status.success(), "{}", String::from_utf8_lossy(&built.stderr));
    let printed = String::from_utf8(Command::new(folder.path("driver")).output().unwrap().stdout).unwrap();
    assert_eq!(printed, "=x\"??/|line\nbreak|model_ \" \\ %s µ|1 1|0 10 -1|-1 too */ high");
}

#[test]
fn the_python_holds_the_users_text_only_in_strings() {
    let module = Folder::with_model(AWKWARD).daec("model.dae --emit casadi").exits(0).stdout;
    assert!(module.contains("\n    \"=x\\\"??/\",\n") && module.contains("\n    \"line\\nbreak\",\n"));
    assert_eq!(module.matches("??/").count(), 1);
}

#[test]
fn code_needs_the_reduced_stage() {
    Folder::with_model(AWKWARD).daec("model.dae --emit c --stage regularized").exits(2).says("--stage reduced");
}
