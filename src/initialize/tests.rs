//! Small models from text to start values. Each result is put back into the system that is written out.

use super::{Start, initialize};
use crate::diagnostic::{Code, Diagnostic};
use crate::expr::Evaluator;
use crate::ir::Model;
use crate::linalg::Random;
use crate::regularize::{Method, regularize};

struct Solved {
    model: Model,
    start: Start,
    warnings: Vec<Diagnostic>,
}

impl Solved {
    fn value(&mut self, name: &str) -> f64 {
        let unknowns = self.start.system(&mut self.model).unknowns;
        let symbol = unknowns.iter().find(|&&symbol| self.model.symbol_name(symbol) == name).expect(name);
        self.start.value(&self.model, *symbol)
    }

    #[track_caller]
    fn assert_values(&mut self, expected: &[(&str, f64)]) {
        for &(name, wanted) in expected {
            let found = self.value(name);
            assert!((found - wanted).abs() <= 1e-12 * wanted.abs() + 1e-30, "{name} is {found}, not {wanted}");
        }
    }

    fn codes(&self) -> Vec<Code> {
        self.warnings.iter().map(|warning| warning.code).collect()
    }
}

fn source(body: &str) -> String {
    format!("model M\n{body}\nend M;")
}

fn run(body: &str) -> Result<Solved, Vec<Diagnostic>> {
    let model = crate::flatten::model(&source(body));
    let (mut regular, mut warnings) = (regularize(model, Method::Auto, &mut Vec::new())?, Vec::new());
    let start = initialize(&mut regular, &mut warnings)?;
    let (mut model, mut evaluator) = (regular.model, Evaluator::<f64>::default());
    let system = start.system(&mut model);
    assert_eq!(system.equations.len(), system.unknowns.len(), "{body}");
    assert_eq!(start.conditions.len(), regular.structure.degrees_of_freedom(), "{body}");
    for equation in system.equations.iter().filter(|_| start.unsolved.is_empty()) {
        let residual = evaluator.value(&model.arena, equation.residual, |symbol| start.value(&model, symbol));
        assert!(residual.abs() < 1e-8, "a residual is {residual} in\n{body}");
    }
    Ok(Solved { model, start, warnings })
}

#[track_caller]
fn solved(body: &str) -> Solved {
    run(body).unwrap_or_else(|errors| panic!("{errors:#?}\n{body}"))
}

#[track_caller]
fn refused(body: &str) -> Diagnostic {
    run(body).err().unwrap_or_else(|| panic!("accepted:\n{body}")).remove(0)
}

/// The lines of `body`, from 1, that a diagnostic points at.
fn lines(body: &str, diagnostic: &Diagnostic) -> Vec<usize> {
    let line = |label: &crate::diagnostic::Label| source(body)[..label.span.start as usize].matches('\n').count();
    let mut lines: Vec<usize> = diagnostic.labels.iter().map(line).collect();
    lines.sort_unstable();
    lines.dedup();
    lines
}

/// A pendulum of length 1, its declarations on line 1 and its conditions on line 2.
fn pendulum(declarations: &str, conditions: &str) -> String {
    format!(
        "Real {declarations}, pull;
        initial equation {conditions}
        equation der(der(x)) = -pull*x;
        der(der(y)) = -pull*y - 10;
        x^2 + y^2 = 1;"
    )
}

#[test]
fn hidden_constraints_hold_and_guesses_choose_the_branch() {
    let mut swing = solved(&pendulum("x(start = 0.6, fixed = true), y(start = -0.1)", "der(x) = 0.8;"));
    swing.assert_values(&[("y", -0.8), ("der(y)", 0.6), ("pull", 9.0)]);
    assert!(swing.warnings.is_empty());
    solved(&pendulum("x(start = 0.6, fixed = true), y(max = 0)", "der(x) = 0;")).assert_values(&[("y", -0.8)]);
}

#[test]
fn redundant_conditions_choose_the_branch() {
    for condition in ["y = -0.8;", "x + y = -0.2;", "pull = 8;"] {
        let mut swing =
            solved(&pendulum("x(start = 0.6, fixed = true), y(start = 1)", &format!("der(x) = 0; {condition}")));
        swing.assert_values(&[("y", -0.8)]);
        assert!(swing.warnings.is_empty());
    }
}

#[test]
fn conditions_that_are_singular_at_their_solution_give_way_to_others() {
    let mut hanging =
        solved(&pendulum("y(start = -1, fixed = true), x(start = 0, fixed = true)", "der(y) = 0; der(x) = 2;"));
    hanging.assert_values(&[("x", 0.0), ("pull", 14.0)]);
    assert!(hanging.warnings.is_empty());
}

#[test]
fn a_start_that_cannot_be_met_is_not_forced() {
    let outside = solved(&pendulum("x(start = 2), y(start = -2)", ""));
    assert_eq!(outside.codes(), [Code::MissingStarts]);
    assert!(outside.warnings[0].message.contains("consistent values"));
}

#[test]
fn a_condition_that_cannot_be_met_is_shown_with_its_block() {
    let body = pendulum("x(start = 2, fixed = true), y(start = -0.25)", "der(x) = 0;");
    let error = refused(&body);
    assert_eq!((error.code, lines(&body, &error)), (Code::NoStartFound, vec![1, 5]));
    assert!(error.notes[0].contains("`y` = -0.25"));
}

/// The matching sees three independent conditions here. Only their rank shows that the total is open.
#[test]
fn numerical_rank_finds_redundant_and_conflicting_conditions() {
    let tanks = |last: f64| {
        format!(
            "Real a(start = 3), b(start = 1), c(start = 2);
            Real other(start = 1, fixed = true);
            initial equation der(a) = 0;
            der(b) = 0;
            der(c) = {last};
            equation der(a) = 0.3*(b - a) + 0.1*(c - a);
            der(b) = 0.3*(a - b) + 0.7*(c - b);
            der(c) = 0.1*(a - c) + 0.7*(b - c);
            der(other) = a - other;"
        )
    };
    let mut closed = solved(&tanks(0.0));
    closed.assert_values(&[("a", 3.0), ("b", 3.0), ("c", 3.0)]);
    assert_eq!(lines(&tanks(0.0), &closed.warnings[0]), [1, 3, 4, 5]);
    assert!(closed.warnings[0].notes[0].contains("`a`, `b`, `c`"));
    let error = refused(&tanks(1.0));
    assert_eq!((error.code, lines(&tanks(1.0), &error)), (Code::ConflictingStarts, vec![3, 4, 5, 6, 7, 8]));
}

#[test]
fn offsets_are_raised_only_for_a_condition_that_is_kept() {
    let lag = |fixed: bool| {
        format!("Real x(start = 2, fixed = {fixed}), y; initial equation der(y) = -6; equation der(x) = -x; y = 3*x;")
    };
    solved(&lag(false)).assert_values(&[("x", 2.0), ("der(y)", -6.0)]);
    assert_eq!([false, true].map(|fixed| solved(&lag(fixed)).start.values[1].len()), [2, 1]);
}

#[test]
fn completion_follows_state_select_then_start() {
    let tied =
        |b: &str| solved(&format!("Real a(start = 1), b({b}), f; equation der(a) = -f; der(b) = f - b; b = 2*a;"));
    tied("start = 8, stateSelect = StateSelect.prefer").assert_values(&[("a", 4.0)]);
    tied("nominal = 3").assert_values(&[("b", 2.0)]);
}

#[test]
fn free_parameters_are_solved_with_those_bound_to_them() {
    let mut trimmed = solved(
        "parameter Real k(fixed = false, start = 1); parameter Real stiffness = k^2; Real x(start = 2, fixed = true);
        initial equation der(x) = 0; equation der(x) = 18 - stiffness*x;",
    );
    trimmed.assert_values(&[("k", 3.0), ("stiffness", 9.0)]);
    assert!(trimmed.warnings.is_empty());
}

#[test]
fn discrete_variables_take_part() {
    let mut held = solved(
        "Real x(start = 4), y; discrete Real last, count(start = 7); initial equation last = 2*x;
        equation der(x) = -last; y = count + 1;
        when sample(0, 1) then last = x; count = pre(count) + 1; end when;",
    );
    held.assert_values(&[("x", 4.0), ("pre(last)", 8.0), ("y", 8.0)]);
    assert_eq!(held.warnings[0].variables, ["x"]);
}

#[test]
fn ideal_diodes_find_their_mode() {
    let rectifier = |source: f64| {
        solved(&format!(
            "Real s, v, i; Boolean off(start = true);
            equation off = s < 0; v = s*(if off then 1 else 0); i = s*(if off then 0 else 1); {source} = v + 2*i;"
        ))
    };
    rectifier(6.0).assert_values(&[("off", 0.0), ("i", 3.0)]);
    rectifier(-6.0).assert_values(&[("off", 1.0), ("v", -6.0)]);
}

#[test]
fn hard_blocks_are_solved_from_poor_guesses() {
    let amplifier = "Real out, d; equation out = max(-15, min(15, 1e7*d)); d = 1 - out/10;";
    solved(amplifier).assert_values(&[("out", 1e7 / (1.0 + 1e6))]);
    solved("Real x; equation log(x) + 1/x = log(0.5) + 2 + 8*(x - 0.5);").assert_values(&[("x", 0.5)]);
    solved("Real q; equation (q/1e-12)^3 + q/1e-12 = 10;").assert_values(&[("q", 2e-12)]);
    solved("Real x(start = 15); equation tanh(x) = 0.5;").assert_values(&[("x", 0.5f64.atanh())]);
}

/// The lengths and directions have no guesses, and are undefined at the guess for the point.
#[test]
fn a_point_between_springs_is_found_by_tearing() {
    let anchors = [(0.0, 0.0), (3.0, 0.0), (1.5, 2.0)];
    let spring = |(k, (a, b)): (usize, &(f64, f64))| {
        let declared = format!("Real dx{k}, dy{k}, l{k}, ex{k}, ey{k}, f{k};");
        let equations = format!(
            "dx{k} = x - {a}; dy{k} = y - {b}; l{k} = sqrt(dx{k}^2 + dy{k}^2);
            ex{k} = dx{k}/l{k}; ey{k} = dy{k}/l{k}; f{k} = 20*(l{k} - 0.1);"
        );
        (declared, equations)
    };
    let (declared, equations): (String, String) = anchors.iter().enumerate().map(spring).unzip();
    let mut point = solved(&format!(
        "Real x, y; {declared} equation {equations} f0*ex0 + f1*ex1 + f2*ex2 = 0; f0*ey0 + f1*ey1 + f2*ey2 = 0;"
    ));
    point.assert_values(&[("x", 1.5)]);
    assert!(point.warnings.is_empty());
}

#[test]
fn homotopy_chooses_among_solutions() {
    let latch = |side: f64| solved(&format!("Real y; equation y = homotopy(max(-15, min(15, 100*y)), {side});"));
    latch(15.0).assert_values(&[("y", 15.0)]);
    latch(-15.0).assert_values(&[("y", -15.0)]);
}

#[test]
fn a_jacobian_that_is_singular_at_the_start_is_refused() {
    for body in [
        "Real x(start = 0, fixed = true); equation x*der(x) = x;",
        "Real x(start = 0, fixed = true), y; equation der(x) = y; y^3 = x;",
        "Real y, rate; equation y^3 = time; rate = der(y);",
        "Real y; equation time*y = sqrt(time);",
        "Real x(start = 1, fixed = true), y(start = 3); equation der(x) = y; y^2 - 2*y + x = 0;",
        "Real x(start = 0.1, fixed = true), z, y; equation der(x) = z*y; z = 3*x - 0.3; z*y = z;",
        "Real x(start = 3, fixed = true), a, b; equation der(x) = a; 0.1*x*a + 0.3*b = 1; a + b = 2;",
    ] {
        assert_eq!(refused(body).code, Code::SingularAtStart, "{body}");
    }
    assert!(solved("Real x(start = 1e-9, fixed = true); equation x*der(x) = x;").warnings.is_empty());
}

#[test]
fn conditions_at_a_double_root_are_replaced_by_its_value() {
    for (length, height) in [(1.0, 0.0), (0.7, 0.0), (0.7, 0.3), (130.0, -41.7), (3e-3, 1e-3)] {
        for (guess, speed) in [(0.1, "der(y) = -2;"), (0.0, "der(y) = -2;"), (-3.0, ""), (0.1, "der(x) = 0;")] {
            let guess = height + guess * length;
            let body = format!(
                "Real x(start = {length}, fixed = true), y(start = {guess}, nominal = {length}), pull;
                initial equation {speed}
                equation der(der(x)) = -pull*x; der(der(y)) = -pull*(y - ({height})) - 10;
                x^2 + (y - ({height}))^2 = {length}^2;"
            );
            let mut level = solved(&body);
            level.assert_values(&[("x", length), ("y", height)]);
            let is_complete = speed.contains("der(y)");
            assert_eq!(
                level.codes(),
                if is_complete {
                    &[Code::SingularInitialization][..]
                } else {
                    &[Code::MissingStarts, Code::SingularInitialization]
                },
                "{body}"
            );
            assert!(is_complete || level.warnings[0].variables == ["der(y)"], "{body}");
        }
    }
    solved("Real x(start = 1); initial equation sin(x) = 1; equation der(x) = -x;")
        .assert_values(&[("x", std::f64::consts::FRAC_PI_2)]);
}

#[test]
fn conditions_that_conflict_at_a_double_root_are_not_called_singular() {
    for (declarations, conditions) in [
        ("x(start = 1, fixed = true), y(start = 1, fixed = true)", ""),
        ("x(start = 1, fixed = true), y(start = 1, fixed = true)", "der(x) = 1;"),
        ("x(start = 1, fixed = true), y(start = 0.1)", "der(x) = 1;"),
    ] {
        assert_eq!(
            refused(&pendulum(declarations, conditions)).code,
            Code::ConflictingStarts,
            "{declarations} {conditions}"
        );
    }
}

#[test]
fn a_model_that_is_singular_at_the_start_alone_starts_from_its_limit() {
    for (body, name, limit) in [
        ("Real h(start = 1, fixed = true), q; equation der(h) = -q; q*abs(q) = h - 1 + time;", "q", 0.0),
        ("Real x(start = 0, fixed = true), y(start = 2); equation der(x) = y + 1; y^3 = x;", "y", 0.0),
        ("Real x, v, q; initial equation x = 1; v = 0; equation der(x) = v; der(v) = 2; q*abs(q) = x - 1;", "q", 0.0),
        ("Real a, b; equation a*abs(a) + b*abs(b) = time; a*abs(a) = 2*b*abs(b);", "b", 0.0),
        ("Real y; equation y = sin(3*time)/time;", "y", 3.0),
        ("Real y; equation y = time*log(time);", "y", 0.0),
        ("Real h(start = 0, fixed = true), v; equation v = h^3; der(v) = 1 - h;", "h", 0.0),
        ("Real y, z; initial equation y = 1; z = 0; equation der(y) = z; der(z) = y - 2*z/time;", "der(z)", 1.0 / 3.0),
        ("Real m, t; initial equation m = 0; t = 9; equation der(m) = 2; m*der(t) = 2*(9 - t) + 5*m;", "der(t)", 2.5),
        (
            "Real a, b, f; initial equation a = 0; b = 0; equation f = a/sqrt(a^2 + b^2); der(a) = 6 - 5*f; der(b) = 4;",
            "f",
            0.6,
        ),
        ("Real y; equation time*y = exp(2*time) - 1;", "y", 2.0),
        ("Real e(start = 0, fixed = true), mean; equation der(e) = 4 + time; mean = e/time;", "mean", 4.0),
        (
            "Real a, r, u; initial equation a = 0; equation der(a) = 3 - a; r = sqrt(a^2 + (4*time)^2); u = der(r);",
            "u",
            5.0,
        ),
        (
            "Real a, c; initial equation a = 0; equation der(a) = 1e9*(1 - a); c = a/sqrt(a^2 + (1e9*time)^2);",
            "c",
            0.5f64.sqrt(),
        ),
    ] {
        let mut stuck = solved(body);
        assert_eq!(stuck.codes(), [Code::SingularOnlyAtStart], "{body}");
        let found = stuck.value(name);
        assert!((found - limit).abs() <= 1e-6 * limit, "{name} is {found} in {body}");
    }
    assert_eq!(refused("Real y; equation y = cos(time)/time;").code, Code::UndefinedAtStart);
    assert_eq!(refused("Real y; equation y = log(time);").code, Code::UndefinedAtStart);
}

#[test]
fn a_start_at_a_fold_leans_to_the_branch_of_its_guess() {
    for (attribute, side) in [("start = 1", 1.0), ("start = -1", -1.0), ("min = 0", 1.0), ("max = 0", -1.0)] {
        let body = format!("Real h(start = 0, fixed = true), q({attribute}); equation der(h) = 1 - q; q^2 = h;");
        assert!((1e-13..1e-11).contains(&(side * solved(&body).value("q"))), "{body}");
    }
}

/// The line x + y = 2 touches the hyperbola x·y = 1, and cuts x·y = 1 − gap at x = 1 ± √gap.
#[test]
fn a_double_root_of_several_equations_is_told_from_two_near_roots_in_any_unit() {
    let mut random = Random::new(5);
    for _ in 0..100 {
        let (unit, guess) = (format!("{}e{}", 1 + random.below(9), random.below(25) as i32 - 12), 1.1 + random.unit());
        let body = |gap: f64| {
            format!(
                "Real x(start = {guess}*{unit}, nominal = {unit}), y(start = 0.8), z(start = {gap:e}, fixed = true);
                equation x/{unit} + y = 2; x/{unit}*y = 1 - z; der(z) = 1;"
            )
        };
        let mut touching = solved(&body(0.0));
        assert_eq!(touching.codes(), [Code::SingularOnlyAtStart], "{}", body(0.0));
        assert!((touching.value("y") - 1.0).abs() < 1e-9, "{}", body(0.0));
        let mut cutting = solved(&body(1e-10));
        assert!(cutting.warnings.is_empty() && (cutting.value("y") - 0.99999).abs() < 1e-9, "{}", body(1e-10));
    }
}

#[test]
fn a_multiple_root_near_the_guess_is_kept_and_warned_of() {
    for (unknowns, equations, root) in [
        ("x(start = 1)", "(x - 1)^2*(x + 5) = z", 1.0),
        ("x(start = 0.9)", "(x - 1)^2*(x + 5) = z", 1.0),
        ("x(start = 1.05), y(start = 0.95)", "x + y = 2; x*y + (x - 1)^3/4 = 1 - z", 1.0),
        ("x(start = 0.4), y(start = 0.3)", "y = x + x^3 + z; x = y + y^3", 0.0),
    ] {
        let body = format!("Real {unknowns}, z(start = 0, fixed = true); equation der(z) = 1; {equations};");
        let mut found = solved(&body);
        assert_eq!(found.codes(), [Code::SingularOnlyAtStart], "{body}");
        assert!((found.value("x") - root).abs() < 1e-4, "{body}");
    }
}

#[test]
fn a_flow_may_rest_at_its_kink() {
    let resting =
        solved("Real h(start = 1, fixed = true), q; equation der(h) = -q; q*abs(q) = h - 1 + max(0, time - 0.5);");
    assert_eq!(resting.codes(), [Code::StartAtSwitch]);
}

#[test]
fn a_singular_switching_point_is_only_warned_of() {
    let idle = solved("Real m, h(start = 5); equation m = time; semiLinear(m, h, 1) = semiLinear(m, 2, h);");
    assert_eq!((idle.codes(), &idle.warnings[0].variables[..]), (vec![Code::StartAtSwitch], &["h".to_owned()][..]));
}

/// Independent pairs of geared shafts, with a known start.
fn gears(random: &mut Random, count: usize) -> (Vec<String>, Vec<[String; 2]>) {
    let (mut equations, mut conditions) = (Vec::new(), Vec::new());
    for k in 0..count {
        let (ratio, speed) = (2 + random.below(4), 1 + random.below(3));
        let (tie, driven) = match random.below(2) {
            0 => (format!("{ratio}*b{k}"), ratio * speed),
            _ => (format!("b{k} + b{k}^3"), speed + speed.pow(3)),
        };
        let load = if k == 0 { "time".to_owned() } else { format!("b{}", random.below(k)) };
        equations.push(format!("der(a{k}) = 1 - t{k}; der(b{k}) = t{k} - {load}; a{k} = {tie};"));
        let mut pair = [format!("b{k} = {speed}"), format!("a{k} = {driven}")];
        pair.rotate_left(random.below(2));
        conditions.push(pair);
    }
    (equations, conditions)
}

#[test]
fn a_dropped_doubled_or_altered_condition_is_pointed_at() {
    let mut random = Random::new(41);
    for _ in 0..60 {
        let count = 1 + random.below(5);
        let ((equations, conditions), at) = (gears(&mut random, count), random.below(count));
        // Pair k is declared on line 1 + k, has its conditions on line 2 + count + k, and so on.
        let body = |changed: String| {
            let declarations = (0..count).map(|k| format!("Real a{k}, b{k}, t{k};"));
            let given = (0..count).map(|k| if k == at { changed.clone() } else { format!("{};", conditions[k][0]) });
            let heads = ["initial equation", "equation"].map(|head| vec![head.to_owned()]);
            [declarations.collect(), heads[0].clone(), given.collect(), heads[1].clone(), equations.clone()]
                .concat()
                .join("\n")
        };
        let [own, other] = &conditions[at];
        assert!(solved(&body(format!("{own};"))).warnings.is_empty());
        assert!(solved(&body(format!("{own}; {other}; {own};"))).warnings.is_empty());
        let dropped = body(String::new());
        assert_eq!(lines(&dropped, &solved(&dropped).warnings[0]), [1 + at], "{dropped}");
        let altered = body(format!("{own}; {other} + 0.01;"));
        assert_eq!(lines(&altered, &refused(&altered)), [2 + count + at, 3 + 2 * count + at], "{altered}");
    }
}

#[test]
fn a_block_in_several_segments_is_solved_wherever_it_is_nonlinear() {
    // A ring of 5,000 equations, of which only one is nonlinear. Its solution is x[k] = sin(k).
    for odd in [1, 2500, 5000] {
        let body = format!(
            "Real x[5000]; equation for k in 1:5000 loop
               4*x[k] - x[mod(k, 5000) + 1] + (if k == {odd} then exp(x[k]) - exp(sin(k)) else 0)
                 = 4*sin(k) - sin(mod(k, 5000) + 1);
             end for;"
        );
        let solved = solved(&body);
        assert_eq!((solved.start.blocks.len(), solved.warnings.len()), (1, 0));
        for (values, k) in solved.start.values.iter().zip(1..) {
            assert!((values[0] - f64::from(k).sin()).abs() < 1e-12, "x[{k}] is {}", values[0]);
        }
    }
}
