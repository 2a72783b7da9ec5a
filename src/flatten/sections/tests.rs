//! Each construct against the plain scalar model that it stands for.

use crate::diagnostic::{Code, Diagnostic, Outcome};
use crate::expr::{Evaluator, ExprId, Facts, Function, Op};
use crate::flatten::{Request, flatten, model};
use crate::ir::{Model, Variability};
use crate::linalg::Random;
use crate::source::{Files, LibraryPath};

fn flattened_with(text: &str, overrides: &[(&str, &str)], warnings: &mut Vec<Diagnostic>) -> Outcome<Model> {
    let overrides: Vec<_> = overrides.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect();
    let files = Files::new(&LibraryPath::default());
    let file = files.add("test", text.as_bytes().to_vec())?;
    flatten(&files, Some(file), &Request { overrides: &overrides, ..Request::default() }, warnings)
}

fn flattened(text: &str, overrides: &[(&str, &str)]) -> Outcome<Model> {
    flattened_with(text, overrides, &mut Vec::new())
}

fn warnings(text: &str) -> Vec<Code> {
    let mut warnings = Vec::new();
    flattened_with(text, &[], &mut warnings).unwrap_or_else(|faults| panic!("{text}: {faults:#?}"));
    warnings.iter().map(|warning| warning.code).collect()
}

/// The operators of all nodes in the equations.
fn operators(model: &Model) -> Vec<Op> {
    let nodes = model.arena.clone().find(model.equations.iter().map(|it| it.residual), Facts::ANY, |_| true);
    nodes.into_iter().map(|id| model.arena.op(id)).collect()
}

/// The names of the functions that the equations call.
fn called(model: &Model) -> Vec<String> {
    let name = |op| if let Op::Call(callee) = op { Some(model.arena.callee(callee).name.clone()) } else { None };
    operators(model).into_iter().filter_map(name).collect()
}

fn shown(model: &Model) -> Vec<String> {
    model.equations.iter().map(|equation| model.show_equation(equation)).collect()
}

/// The value of an expression where each symbol is a number that depends only on its name.
fn value(model: &Model, id: ExprId, point: u32) -> f64 {
    Evaluator::default().value(&model.arena, id, |symbol| match symbol {
        Op::Parameter(parameter) => model.parameters[parameter.index()].value,
        _ => {
            let hash =
                model.symbol_name(symbol).bytes().fold(point, |hash, byte| hash.wrapping_mul(31) ^ u32::from(byte));
            2.0 * f64::from(hash).sin()
        }
    })
}

/// Requires that two lists of equations over the same declarations have the same residuals, up to their signs.
#[track_caller]
fn assert_same(definitions: &str, declarations: &str, written: &str, plain: &str) {
    let [written, plain] =
        [written, plain].map(|body| model(&format!("{definitions} model M {declarations} {body} end M;")));
    assert_eq!(written.equations.len(), plain.equations.len());
    assert!(!plain.equations.is_empty());
    for (one, other) in written.equations.iter().zip(&plain.equations) {
        for point in 0..20 {
            let (found, wanted) = (value(&written, one.residual, point), value(&plain, other.residual, point));
            assert!(
                (found.abs() - wanted.abs()).abs() < 1e-9,
                "{} is not {}",
                written.show_equation(one),
                plain.show_equation(other)
            );
        }
    }
}

#[track_caller]
fn assert_value(definitions: &str, expression: &str, wanted: f64) {
    let model = model(&format!("{definitions} model M parameter Real p = {expression}; end M;"));
    assert!((model.parameters[0].value - wanted).abs() < 1e-12, "{expression} is {}", model.parameters[0].value);
}

fn frozen(model: &Model) -> Vec<&str> {
    model.parameters.iter().filter(|it| it.frozen).map(|it| model.names.get(it.declaration.name)).collect()
}

fn at_start(model: &Model) -> Vec<String> {
    let show =
        |it: &crate::ir::Discrete| format!("{} = {}", model.names.get(it.declaration.name), model.show(it.at_start));
    model.discretes.iter().map(show).collect()
}

#[test]
fn array_functions_give_their_textbook_values() {
    let cases = [
        ("sum(i^2 for i in 1:4)", 30.0),
        ("product(2:2:7)", 48.0),
        ("max({1, 5, 3}) - min(i - j for i in 1:2, j in 1:3)", 7.0),
        ("([1, 2; 3, 4]*{5, 6})[2]", 39.0),
        ("({5, 6}*[1, 2; 3, 4])[2]", 34.0),
        ("([1, 1; 1, 0]^10)[1, 2]", 55.0),
        ("(transpose([1, 2, 3; 4, 5, 6]))[end, 1]", 3.0),
        ("cross({1, 2, 3}, {4, 5, 7})*{1, 10, 100}", -251.0),
        ("skew({1, 2, 3})*{4, 5, 7}*{1, 10, 100}", -251.0),
        ("(outerProduct({1, 2}, {3, 4}))[2, 1] + (symmetric([1, 2; 9, 3]))[2, 1]", 8.0),
        ("(cat(2, identity(2), diagonal({7, 8})))[2, 4] + size(fill(0, 3, 0), 1) + ndims(zeros(1, 1))", 13.0),
        ("sum((linspace(0, 1, 5))[{2, 4}]) + scalar(matrix(vector(ones(1, 1))))", 2.0),
        ("sum({1, 2} .* {3, 4} ./ 2 .+ 1) + sum({1, 2} .^ 2)", 12.5),
        ("({10*i + j for j in 1:3, i in 1:2})[2, 3]", 23.0),
        ("size(0:0.1:0.3, 1) + size(3:1, 1)", 4.0),
        ("size({i*j for j in 1:3, i in 1:0}, 2) + size(sum({i, 1} for i in 1:0), 1)", 5.0),
        ("([1, 1; 0, 1]^1000000000)[1, 2] + sum(row[2] for row in [1, 2; 3, 4])", 1_000_000_006.0),
        ("div(7, 2) + mod(-7, 2) + rem(-7, 2) + integer(-0.5) - 2^2", -2.0),
    ];
    cases.into_iter().for_each(|(expression, wanted)| assert_value("", expression, wanted));
}

#[test]
fn array_equations_and_loops_become_scalars() {
    let declarations = "parameter Integer n = 3; Real x[n], y[2, 2];";
    let written = "equation der(x[1:end - 1]) = y*x[2:n]; for i in 1:2, j in 1:2 loop y[i, j] = if i < j then x[j + 1] else sin(x[i]); end for;";
    let plain = "equation der(x[1]) = y[1, 1]*x[2] + y[1, 2]*x[3]; der(x[2]) = y[2, 1]*x[2] + y[2, 2]*x[3];
        y[1, 1] = sin(x[1]); y[1, 2] = x[3]; y[2, 1] = sin(x[2]); y[2, 2] = sin(x[2]);";
    assert_same("", declarations, written, plain);
}

#[test]
fn parts_that_an_exporter_declares_can_be_used_whole() {
    let definitions =
        "record C Real re, im; end C; function norm input C c; output Real y = c.re^2 + c.im^2; end norm;";
    let declarations = "Real 'a.v[2].re', 'a.v[2].im', 'a.v[1].re', 'a.v[1].im', y, z;";
    let written = r"equation y = sum('a.v[\'i\'].re'*i for i in 1:size('a.v', 1)); z = norm('a.v[2]');";
    assert_same(
        definitions,
        declarations,
        written,
        "equation y = 'a.v[1].re' + 2*'a.v[2].re'; z = 'a.v[2].re'^2 + 'a.v[2].im'^2;",
    );
}

#[test]
fn an_exporter_may_name_elements_by_literals() {
    let declarations = r"Real 'w[\'E\'.\'b\']', 'w[\'E\'.\'a\']', y;";
    let plain = r"equation y = 'w[\'E\'.\'a\']' + 2*'w[\'E\'.\'b\']';";
    assert_same("type E = enumeration(a, b);", declarations, "equation y = w*{1, 2};", plain);
}

#[test]
fn records_take_defaults_modifiers_and_constructors() {
    let definitions = "record R Real a = 1, b[2] = {a, 2*a}; end R; record S Real u, v; end S;";
    let declarations = "parameter R p(a = 3), q = R(b = {5, 6}); S s;";
    assert_same(
        definitions,
        declarations,
        "equation s = S(p.b[2], q.a + q.b[1]*time);",
        "equation s.u = 6; s.v = 1 + 5*time;",
    );
}

#[test]
fn aliases_and_enumerations_carry_their_attributes() {
    let model = model(
        r#"type Length = Real(unit = "m", min = 0); type Path = Length[2](each start = 1); type E = enumeration(a, b, c);
        model M Path x(each unit = "km"); parameter Real w[E] = {1, 2, 4}; parameter Real s = sum(w[e]*Integer(e) for e in E.b:E.c); end M;"#,
    );
    let declaration = &model.variables[1].declaration;
    assert_eq!(model.texts.get(declaration.attributes().unit), "km");
    assert_eq!((declaration.attributes().min, declaration.start), (Some(ExprId::ZERO), Some(ExprId::ONE)));
    assert_eq!(model.parameters[3].value, 16.0);
}

#[test]
fn if_equations_pair_their_branches() {
    let written =
        "equation if time > 0 then x = 1; y = x^2; elseif x > y then y = 2; x = 3; else x + y = 0; y = 4; end if;";
    let plain = "equation 0 = if time > 0 then x - 1 elseif x > y then x - 3 else x + y; y = if time > 0 then x^2 elseif x > y then 2 else 4;";
    assert_same("", "Real x, y;", written, plain);
}

#[test]
fn only_the_parameters_that_shape_the_model_are_frozen() {
    let text = "model M parameter Integer n = 2*m, m = 1; parameter Boolean on = true, loud = true; parameter Real k = 2; Real x[n];
        equation if on then der(x) = k*x*(if loud then 2 else 1); else x = zeros(n); end if; end M;";
    assert_eq!(frozen(&model(text)), ["m", "n", "on"]);
    assert_eq!(flattened(text, &[("m", "1 + 2")]).unwrap().equations.len(), 6);
}

#[test]
fn overrides_reach_elements_and_refuse_what_is_fixed() {
    let text = "model M parameter Real a[2] = {1, 2}, b = a[2]; final parameter Real f = 1; constant Real c = 1; Real x = b; end M;";
    assert_eq!(flattened(text, &[("a[2]", "5")]).unwrap().parameters[2].value, 5.0);
    for (name, value, code) in [
        ("z", "1", Code::UnknownParameter),
        ("f", "1", Code::UnchangeableParameter),
        ("c", "1", Code::UnchangeableParameter),
        ("x", "1", Code::UnchangeableParameter),
        ("b", "true", Code::BadParameterValue),
        ("b", "1,5", Code::BadParameterValue),
    ] {
        assert_eq!(flattened(text, &[(name, value)]).unwrap_err()[0].code, code, "{name}");
    }
}

#[test]
fn parameters_come_in_any_order_without_recursion() {
    let chain: String = (0..20_000).map(|at| format!("parameter Real p{at} = p{} + 1;", at + 1)).collect();
    let model = model(&format!("model M {chain} parameter Real p20000 = 0, free(fixed = false, start = 3); end M;"));
    assert_eq!(model.parameters[20_000].value, 20_000.0);
    assert_eq!((model.parameters[20_001].variability, model.parameters[20_001].value), (Variability::Free, 3.0));
}

#[test]
fn functions_are_inlined_with_their_branches_loops_and_exits() {
    let definitions = "
        function clip input Real u; input Real top = 1; output Real y; output Real excess = 0; algorithm
          y := u; if u < top then return; end if; excess := u - top; y := top; end clip;
        function first input Real u[:]; output Real y = 0; algorithm
          for i in 1:size(u, 1) loop if u[i] > 0 then y := i*u[i]; break; end if; end for; end first;
        function twice input clip f; input Real u; output Real y = 2*f(u); end twice;";
    let written = "equation (a, b) = clip(top = 0.5, u = time); c = first({a, b, time}); d = clip({a, b}); e = twice(function clip(top = 0), a);";
    let plain = "equation a = min(time, 0.5); b = max(time - 0.5, 0);
        c = if a > 0 then a elseif b > 0 then 2*b elseif time > 0 then 3*time else 0; d[1] = min(a, 1); d[2] = min(b, 1); e = 2*min(a, 0);";
    assert_same(definitions, "Real a, b, c, d[2], e;", written, plain);
}

const ROOT: &str = "function root input Real a; output Real x = 1; output Integer turns = 0; algorithm
    while abs(x^2 - a) > 1e-13 loop x := (x + a/x)/2; turns := turns + 1; end while; end root;";

#[test]
fn a_function_that_cannot_be_inlined_is_run_on_numbers() {
    assert_value(ROOT, "root(2)", 2f64.sqrt());
    assert_value(
        "function f input Integer n; output Integer y = if n < 2 then 1 else n*f(n - 1); end f;",
        "f(5)",
        120.0,
    );
    assert_same(ROOT, "Real x;", "equation x = root(1 + time^2);", "equation x = sqrt(1 + time^2);");
    assert_eq!(frozen(&model(&format!("{ROOT} model M parameter Real a = 2, b = root(a); end M;"))), ["a"]);
}

#[test]
fn derivative_annotations_are_followed_to_higher_orders() {
    let definitions = "
        function f input Real u; input Real k; output Real y; external \"C\"; annotation(derivative(zeroDerivative = k) = g); end f;
        function g input Real u, k, du; output Real y; external \"C\"; annotation(derivative(order = 2) = h); end g;
        function h input Real u, k, du, ddu; output Real y = k*(ddu*cos(u) - du^2*sin(u)); end h;";
    assert_same(definitions, "Real x, y;", "equation y = der(der(f(x, 3)));", "equation y = der(der(3*sin(x)));");
}

#[test]
fn an_undefined_function_is_an_error_only_where_nothing_else_can_be_done() {
    let definitions =
        "function f input Real u; input Boolean plain; output Real y = if plain then u else missing(u); end f;";
    let text = |plain: bool| format!("{definitions} model M Real x = f(time, {plain}); end M;");
    assert!(called(&model(&text(true))).is_empty() && warnings(&text(true)).is_empty());
    assert_eq!(
        (called(&model(&text(false))), warnings(&text(false))),
        (vec!["f".to_owned()], vec![Code::MissingFunction])
    );
    assert_eq!(flattened("model M Real x = missing(time); end M;", &[]).unwrap_err()[0].code, Code::UnknownName);
}

#[test]
fn a_closure_of_an_undefined_function_stays_an_argument() {
    let text = "function solve input 'P.Residual' f; input Real guess; output Real x = guess - f(guess); end solve;
        model M Real x = solve(function 'P.residual'(data = 'P.Data'(1, time)), 0); end M;";
    let mut found = Vec::new();
    let model = flattened_with(text, &[], &mut found).unwrap();
    assert_eq!(called(&model), ["solve"]);
    assert!(operators(&model).contains(&Op::Time));
    assert!(matches!(&found[..], [only] if only.message.contains("`P.residual`")), "{found:?}");
}

#[test]
fn algorithms_give_equations_for_their_continuous_variables() {
    let written = "algorithm x := {a, b}; x := {x[2], x[1]}; y := 0; for i in 1:2 loop if x[i] > 0 then y := y + x[i]; end if; end for;";
    let model = model(&format!("model M input Real a, b; Real x[2], y; {written} end M;"));
    let plain =
        self::model("model M input Real a, b; Real x[2], y; equation x = {b, a}; y = max(a, 0) + max(b, 0); end M;");
    for wanted in &plain.equations {
        let found = model.equations.iter().find(|it| model.show(it.left) == plain.show(wanted.left)).unwrap();
        assert!(
            (0..20)
                .all(|point| (value(&model, found.residual, point) - value(&plain, wanted.residual, point)).abs()
                    < 1e-12)
        );
    }
    assert!(model.events.is_empty() && model.equations.len() == model.variables.len());
}

#[test]
fn discrete_variables_leave_the_continuous_system() {
    let model = model(
        "model M Boolean a, b, c; Integer n, m; Real held, first, x; equation
        a = b; c = b; c = x > 1; n + 1 = m; der(x) = pre(held);
        when a then held = x; m = pre(m) + 1; reinit(x, 0); end when;
        when {initial(), edge(b)} then first = time; end when; end M;",
    );
    let wanted = ["a = b", "b = c", "c = x > 1", "n = m - 1", "m = pre(m)", "held = pre(held)", "first = time"];
    assert_eq!(at_start(&model), wanted);
    assert!(model.variables.len() == 1 && model.variables[0].reinit);
    assert_eq!(model.show_equation(&model.equations[0]), "der(x) = pre(held)");
}

#[test]
fn algorithms_run_during_initialization() {
    let model = model(
        "model M Integer i, k[2]; parameter Real t0(fixed = false); initial algorithm t0 := 1; t0 := t0 + time;
        algorithm i := 2; k[i] := 7; when time > 1 then i := 1; end when; end M;",
    );
    assert_eq!(at_start(&model), ["i = 2", "k[1] = pre(k[1])", "k[2] = 7"]);
    assert_eq!(model.show_equation(&model.initial_equations[0]), "t0 = time + 1");
}

#[test]
fn a_chain_of_semi_linear_equations_fixes_its_inner_slope() {
    let written = "equation m + n = 0; H + G = 0; H = semiLinear(m, h, a); G = semiLinear(n, h, b);";
    let plain = "equation m + n = 0; H + G = 0; h = if m >= 0 then b else a; H = if m >= 0 then m*b else m*a;";
    assert_same("", "Real m, n, H, G, h, a, b;", written, plain);
}

#[test]
fn assertions_in_functions_keep_their_conditions() {
    let model = model(
        "function f input Real u; output Real y = sqrt(u); algorithm assert(u < 4, \"large\"); end f;
        model M Real x = if time > 1 then f(time) else 0; end M;",
    );
    let holds = |time: f64| Evaluator::default().value(&model.arena, model.assertions[0].condition, |_| time);
    assert_eq!([0.0, 2.0, 5.0].map(holds), [1.0, 1.0, 0.0]);
}

#[test]
fn one_run_reports_each_fault_once() {
    let text = "model M parameter Real a = b, b = a, c = a; Real speed, x; equation x = Speed; x = c; x = true; end M;";
    let faults = flattened(text, &[]).unwrap_err();
    assert_eq!(
        faults.iter().map(|fault| fault.code).collect::<Vec<_>>(),
        [Code::CyclicDefinition, Code::UnknownName, Code::TypeMismatch]
    );
    assert!(faults[1].notes[0].contains("`speed`"));
}

#[test]
fn what_is_past_a_limit_is_refused() {
    let order = format!("Real x; equation {}x{} = 0;", "der(".repeat(65), ")".repeat(65));
    let cases = [
        ("Real x = 1e999999999;", Code::UndefinedValue),
        ("Real x = 9^(9^(9^(9^9)));", Code::UndefinedValue),
        ("Real x[100000, 100000];", Code::PastLimit),
        ("Real x = sum(1:1000000000000);", Code::PastLimit),
        (&order[..], Code::PastLimit),
    ];
    for (body, code) in cases {
        assert_eq!(flattened(&format!("model M {body} end M;"), &[]).unwrap_err()[0].code, code, "{body}");
    }
}

#[test]
fn an_algorithm_starts_from_start_values_and_from_pre() {
    let dead =
        model("model M constant Boolean c = false; Real y(start = 7); algorithm if c then y := time; end if; end M;");
    assert_eq!(shown(&dead), ["y = 7"]);
    let part =
        model("model M Real x[2](start = {3, 4}); Integer n[2]; algorithm x[1] := x[1] + time; n[2] := 1; end M;");
    assert_eq!(shown(&part), ["x[1] = time + 3", "x[2] = 4"]);
    assert_eq!(at_start(&part), ["n[1] = pre(n[1])", "n[2] = 1"]);
    let initial = model(
        "model M Integer n(start = 3); initial algorithm n := n + 1; equation when time > 1 then n = 0; end when; end M;",
    );
    assert_eq!(initial.show_equation(&initial.initial_equations[0]), "n = 4");
}

#[test]
fn an_equation_from_an_algorithm_reads_a_discrete_variable_as_it_is_at_that_place() {
    let model = model(
        "model M Real a, b, c, d; algorithm a := d; when time > 1 then d := pre(c); end when; b := d;
        when time > 2 then d := 0; end when; c := d; end M;",
    );
    let copy = model.names.get(model.discretes[0].declaration.name);
    assert_eq!(shown(&model), ["a = pre(d)".to_owned(), format!("b = {copy}"), "c = d".to_owned()]);
    let crate::ir::Action::Set { value, .. } = model.events.algorithms[0][0].branches()[0].body[0].action else {
        panic!("{:?}", model.events)
    };
    assert_eq!(model.show(value), "pre(c)");
}

#[test]
fn a_loop_on_values_that_vary_becomes_a_function() {
    let root = "algorithm x := 1; while abs(x^2 - 1 - time^2) > 1e-13 loop x := (x + (1 + time^2)/x)/2; end while;";
    assert_same("", "Real x;", root, "equation x = sqrt(1 + time^2);");
    let partial_sum = "algorithm x := 0; for i in 1:(if time > 0 then 3 else 2) loop x := x + i*u[i]; end for;";
    let plain = "equation x = u[1] + 2*u[2] + (if time > 0 then 3*u[3] else 0);";
    assert_same("", "input Real u[3]; Real x;", partial_sum, plain);
}

#[test]
fn only_initial_itself_makes_a_when_active_at_the_start() {
    let model = model(
        "function not_yet input Boolean u; output Boolean y = not u; end not_yet;
        model M parameter Boolean steady = false; Integer a, b; Real x, y; equation der(x) = 1; der(y) = 1;
        when {initial() or time > 1, not not_yet(initial())} then a = 1; end when;
        when {initial(), time > 1} then b = 2; reinit(x, 5); if steady or not initial() then reinit(y, 0); end if; end when;
        end M;",
    );
    assert_eq!(at_start(&model), ["a = pre(a)", "b = 2"]);
    assert_eq!(model.initial_equations.iter().map(|it| model.show_equation(it)).collect::<Vec<_>>(), ["x = 5"]);
}

#[test]
fn rounding_in_no_event_has_the_same_value_and_no_events() {
    for call in ["floor(x)", "ceil(x)", "integer(x)", "div(x, y)", "mod(x, y)", "rem(x, y)"] {
        let function = format!("function f input Real x, y; output Real z = {call}; end f;");
        for quiet in [format!("noEvent({call})"), "f(x, y)".to_owned()] {
            let (declarations, written) = ("input Real x, y; Real z;", format!("equation z = {quiet};"));
            assert_same(&function, declarations, &written, &format!("equation z = {call};"));
            let found = operators(&model(&format!("{function} model M {declarations} {written} end M;")));
            assert!(!found.iter().any(|op| matches!(op, Op::Function(it) if it.makes_events())), "{quiet}");
            assert!(!found.iter().any(|op| matches!(op, Op::Compare { events: true, .. })), "{quiet}");
        }
    }
}

#[test]
fn a_function_makes_events_only_if_it_says_so() {
    for events in [false, true] {
        let found = operators(&model(&format!(
            "function f input Real u; output Real y = if u > 1 then floor(u) else 0;
            annotation(GenerateEvents = {events}); end f; model M Real x = f(time); end M;"
        )));
        assert!(found.iter().any(|op| matches!(op, Op::Compare { events: it, .. } if *it == events)));
        assert_eq!(found.contains(&Op::Function(Function::Floor)), events);
    }
}

#[test]
fn a_guard_stays_a_guard() {
    let definitions = "function f input Real u; output Real y = 0; algorithm
        if u > 0 then if log(u) > -1 then return; end if; end if; y := 1; end f;";
    assert_same(definitions, "Real x;", "equation x = f(time);", "equation x = if time > exp(-1) then 0 else 1;");
    assert!(!operators(&model(&format!("{definitions} model M Real x = f(time); end M;"))).contains(&Op::And));
}

#[test]
fn a_branch_need_be_valid_only_if_the_parameters_take_it() {
    let model = model(
        "model M parameter Boolean few = true, first = true, other = true; Real x[1] = {time};
        Real a = if not few then x[2] else 1, b = if first then x[1] else x[2];
        Real c[:] = if other then {1, 2} else {1}; end M;",
    );
    assert_eq!(shown(&model), ["x[1] = time", "a = 1", "b = x[1]", "c[1] = 1", "c[2] = 2"]);
    assert_eq!(frozen(&model), ["few", "first", "other"]);
}

#[test]
fn subscripts_that_vary_pick_among_components_and_in_tables() {
    let definitions = "record R Real v[2]; end R;";
    let plain = "equation y = if time > 0 then r[2].v[1] else r[1].v[1];";
    assert_same(definitions, "input R r[2]; Real y;", "equation y = r[if time > 0 then 2 else 1].v[1];", plain);
    let table = "constant Integer t[5, 4] = {10*i + j for j in 1:4, i in 1:5}; Real y;";
    let written = "equation y = t[if time > 0 then 5 else 2, 3];";
    assert_same("", table, written, "equation y = if time > 0 then 53 else 23;");
    assert_eq!(called(&model(&format!("model M {table} {written} end M;"))).len(), 1);
}

#[test]
fn the_results_of_an_impure_call_come_from_one_run() {
    let model = model(
        "impure function draw output Real a, b[2]; external \"C\"; end draw;
        model M Real a, b[2], c, d; equation when sample(0, 1) then (a, b) = draw(); c = draw(); d = draw(); end when; end M;",
    );
    use crate::ir::Action::{Set, SetAll};
    let actions: Vec<_> = model.events.equations[0].branches()[0].body.iter().map(|it| &it.action).collect();
    let [SetAll { targets, .. }, Set { value: c, .. }, Set { value: d, .. }] = actions[..] else {
        panic!("{actions:?}")
    };
    assert!(targets.len() == 3 && c != d);
}

#[test]
fn a_late_function_is_inlined_only_if_its_body_has_the_same_derivative() {
    let definitions = "
        function scale input Real r[2], v; output Real y = r[1]*v;
          annotation(derivative(noDerivative = r) = scaling, InlineAfterIndexReduction = true); end scale;
        function scaling input Real r[2], v, dv; output Real y = r[1]*dv + r[2]*v; end scaling;
        function position input Real r[2], t; output Real y = r[1];
          annotation(derivative(noDerivative = r) = speed, InlineAfterIndexReduction = true); end position;
        function speed input Real r[2], t, dt; output Real y = r[2]; end speed;";
    let model = model(&format!(
        "{definitions} model M input Real r[2]; Real a = scale(r, time), b = position(r, time), c = der(position(r, time)); end M;"
    ));
    assert_eq!(called(&model), ["position"]);
    assert_eq!(shown(&model)[2], "c = r[2]");
}

#[test]
fn what_breaks_a_rule_about_events_is_accepted_with_a_warning() {
    let invalid = [
        "discrete Real d; equation d = 1;",
        "Real x = time, y = pre(x);",
        "Boolean b = noEvent(time > 1);",
        "Integer n; equation when noEvent(time > 1) then n = 1; end when;",
        "Integer n, m; equation when time > 1 then n = 1; elsewhen time > 2 then m = 1; end when;",
        "Integer n; equation when time > 1 then if time > 2 then n = 1; end if; end when;",
        "Real x[2]; algorithm x[1] := 1; algorithm x[2] := 2;",
        "Real x; equation der(x) = 1; when x > 1 then reinit(x, 0); end when; when x < 0 then reinit(x, 1); end when;",
        "Real y = delay(time, time);",
        "Boolean b = sample(time, 1);",
        "Integer n; equation when sample(0, 1) then n = n + 1; end when;",
    ];
    for body in invalid {
        let found = warnings(&format!("model M {body} end M;"));
        assert!(!found.is_empty() && found.iter().all(|&code| code == Code::EventRule), "{body}: {found:?}");
    }
    let valid =
        "model M discrete Real d; Real x = pre(d); Integer n = integer(time); Boolean b = change(n) or time > 1;
        equation when b then d = pre(x); elsewhen sample(0, 1) then d = 0; end when; end M;";
    assert_eq!(warnings(valid), []);
}

/// Random statements on `a` and `b`, with branches on the inputs `u`, loops, and all ways to leave them.
fn random_statements(random: &mut Random, depth: u32, in_loop: bool, may_return: bool) -> String {
    let mut text = String::new();
    for _ in 0..1 + pick(random, 3) {
        let (name, input, number) = (["a", "b"][pick(random, 2)], 1 + pick(random, 3), pick(random, 5));
        let kind = pick(random, if depth == 0 { 4 } else { 9 });
        let mut inner = |in_loop| random_statements(random, depth.saturating_sub(1), in_loop, may_return);
        text += &match kind {
            2 if in_loop => "break;".to_owned(),
            3 if may_return => "return;".to_owned(),
            0..4 => format!("{name} := a - b/2 + {number}*u[{input}];"),
            4 | 5 => format!("if u[{input}] > {name} then {} end if;", inner(in_loop)),
            6 => format!(
                "if u[{input}] > 0 then {} elseif {name} > u[1] then {} else {} end if;",
                inner(in_loop),
                inner(in_loop),
                inner(in_loop)
            ),
            _ => format!("for i in 1:2 loop {} {name} := {name} + i; end for;", inner(true)),
        };
    }
    text
}

fn pick(random: &mut Random, count: usize) -> usize {
    (random.signed().abs() * count as f64) as usize % count
}

#[test]
fn inlining_and_algorithms_agree_with_the_interpreter() {
    for seed in 0..150 {
        let in_function = seed % 3 > 0;
        let body =
            format!("a := 0; b := 0.1; {}", random_statements(&mut Random::keyed(seed, 0), 3, false, in_function));
        // A loop whose turns are not known keeps the second function from being inlined.
        let function = |name: &str, first: &str| {
            format!("function {name} input Real u[3]; output Real a, b; algorithm {first} {body} end {name};")
        };
        let definitions = function("plain", "") + &function("kept", "while u[1] > 10 loop end while;");
        let written = if in_function { "equation (a, b) = plain(u);".to_owned() } else { format!("algorithm {body}") };
        assert_same(&definitions, "input Real u[3]; Real a, b;", &written, "equation (a, b) = kept(u);");
    }
}

#[test]
fn a_subscript_that_may_leave_its_range_is_watched() {
    let text = |subscript: &str| format!("model M Real x[2] = {{1, 2}}, y = x[{subscript}]; end M;");
    assert!(model(&text("if time > 1 then 1 else 2")).assertions.is_empty());
    let model = model(&text("integer(time)"));
    let holds = |time: f64| Evaluator::default().value(&model.arena, model.assertions[0].condition, |_| time);
    assert_eq!([0.5, 1.5, 2.5, 3.5].map(holds), [0.0, 1.0, 1.0, 0.0]);
}

#[test]
fn in_base_modelica_a_variable_and_its_pre_can_start_apart() {
    let model = model(
        "//! base 0.1.0
        package 'M' model 'M' discrete Real 'd', 'e'; initial equation pre('d') = 0; 'd' = 1; 'e' = 3;
        equation when time > 0.5 then 'd' = 2; 'e' = 2; end when; end 'M'; end 'M';",
    );
    assert_eq!(at_start(&model), ["d = 1", "e = pre(e)"]);
    assert_eq!((model.initial_equations.len(), model.events.equations[0].branches().len()), (2, 2));
}
