//! Classes, modifiers and connections, each against the values that the specification gives them.

use crate::harness::{Folder, compile, model, start_value};

/// Requires the start values of a model that must compile without a warning.
#[track_caller]
fn assert_starts(text: &str, flags: &str, wanted: &[(&str, f64)]) {
    let outputs = compile(text, &format!("--pedantic --deny-warnings {flags}"));
    for &(name, value) in wanted {
        let name = if name.contains(['.', '[']) { format!("'{name}'") } else { name.to_owned() };
        let found = start_value(&outputs.model, &name);
        assert!((found - value).abs() < 1e-9 * (1.0 + value.abs()), "{name} is {found}, not {value}");
    }
}

#[track_caller]
fn assert_refused(text: &str, code: &str, words: &str) {
    Folder::with_model(text).daec("check model.dae").exits(1).says(code).says(words);
}

#[test]
fn like_components_find_the_names_of_their_own_surroundings() {
    let text = "
        package Lib
          constant Real k = 1;
          model Part Real y = k; end Part;
          model Shadowing extends Part; constant Real k = 5; Real z = k; end Shadowing;
        end Lib;
        model M
          package Two = Lib(k = 2);
          Lib.Part a, b; Two.Part c; Lib.Shadowing d;
        end M;";
    assert_starts(text, "", &[("a.y", 1.0), ("b.y", 1.0), ("c.y", 2.0), ("d.y", 1.0), ("d.z", 5.0)]);
    // `T` is first looked up before `M` has inherited its own.
    let text = "
        model T Real x = 1; end T;
        model Other model T Real x = 2; end T; end Other;
        model M model Base extends T; end Base; extends Base; extends Other; Base b; end M;";
    assert_starts(text, "", &[("b.x", 2.0)]);
}

#[test]
fn names_are_found_through_scopes_and_imports() {
    let text = "
        package P constant Real a = 1, b = 2, c = 3; package Q constant Real a = 10, d = a + b; end Q; end P;
        model M
          import P.Q.*; import e = P.c; import P.{b};
          constant Real k = 100;
          model Inner Real y = k + .P.a; end Inner;
          Inner part;
          Real x = a + d + e + b;
        end M;";
    assert_starts(text, "", &[("x", 27.0), ("part.y", 101.0)]);
}

#[test]
fn a_base_class_does_not_see_what_a_derived_one_adds() {
    let text = "package P constant Real k = 1; model Base Real x = k; end Base; end P;
        model M extends P.Base; parameter Real k = 2; Real y = k; end M;";
    assert_starts(text, "", &[("x", 1.0), ("y", 2.0)]);
}

#[test]
fn the_outermost_modifier_wins_and_keeps_its_scope() {
    let text = "
        model A parameter Real k = 1, j = 2*k; Real x = k, y = j; end A;
        model B parameter Real k = 20; A a(k = k); A b(j = 7); end B;
        model C = B(b(k = 5));
        model N parameter Real k = 300; C c(a.j = k); end N;";
    assert_starts(text, "", &[("c.a.x", 20.0), ("c.a.y", 300.0), ("c.b.x", 5.0), ("c.b.y", 7.0)]);
    assert_starts(text, "-p c.k=4 -p c.b.j=k/2", &[("c.a.x", 4.0), ("c.b.y", 150.0)]);
}

#[test]
fn modifiers_of_arrays_are_split_unless_they_have_each() {
    let text = "
        model A parameter Real k, w[2]; Real x = k + w*{10, 100}; end A;
        model B A a[2]; end B;
        model M A a[2](k = {1, 2}, each w = {3, 4}); B b[2](a(k = [1, 2; 3, 4], each w = {{0, 1}, {0, 2}})); end M;";
    assert_starts(text, "", &[("a[1].x", 431.0), ("a[2].x", 432.0), ("b[1].a[2].x", 102.0), ("b[2].a[1].x", 203.0)]);
}

#[test]
fn the_binding_of_a_record_overrides_only_what_lies_further_in() {
    let text = "
        record R Real a = 1, b = 2; end R;
        model A parameter R r(a = 5); Real x = r.a + 10*r.b; end A;
        model M parameter R given(b = 4); A plain, whole(r = given), built(r = R(b = 3, a = 7)); end M;";
    assert_starts(text, "", &[("plain.x", 25.0), ("whole.x", 41.0), ("built.x", 37.0)]);
}

#[test]
fn the_binding_of_a_record_reaches_its_parameters() {
    let text = "
        record R parameter Real p = 1; constant Real c = 1; Real x; end R;
        model A R data; Real y = data.p + 10*data.c; end A;
        model M R built = R(p = 5, x = time), given(p = 3, c = 2, x = 0); A a(data = given); Real y = built.p; end M;";
    assert_starts(text, "", &[("y", 5.0), ("a.y", 23.0)]);
}

#[test]
fn what_is_final_cannot_be_modified_in_any_way() {
    let classes = "record R Real a; end R; model A parameter Real k = 1; final parameter Real f = 1; end A;
        model B parameter Real k = 1; A a(final k = k); parameter R r(final a = 1); end B;";
    for declaration in ["A a[2](f = {5, 6})", "B b[2](a(k = {5, 6}))", "B b(a(k = k))", "B b(r = R(5))"] {
        assert_refused(&format!("{classes} model M parameter Real k = 2; {declaration}; end M;"), "E0223", "final");
    }
}

#[test]
fn a_record_with_final_fields_can_be_given_whole() {
    let text = "record Base parameter Real a, b; end Base; record R extends Base(final b = 2*a); end R;
        model M parameter R first(a = 3), copy = first, built = R(a = 4); Real x = copy.b + 10*built.b; end M;";
    assert_starts(text, "", &[("x", 86.0)]);
}

#[test]
fn what_is_inherited_twice_must_be_modified_alike() {
    let text = |second: u8| {
        format!(
            "model P parameter Real k; Real x = k; end P; model A P p; end A;
        model M extends A(p(k = 2)); extends A(p(k = {second})); end M;"
        )
    };
    assert_starts(&text(2), "", &[("p.x", 2.0)]);
    assert_refused(&text(3), "E0202", "inherited twice");
}

const MEDIA: &str = "
    partial package Medium
      constant Real c;
      replaceable record State end State;
      replaceable partial function energy input State state; output Real u; end energy;
      replaceable function twice input State state; output Real u = 2*energy(state); end twice;
    end Medium;
    package Water
      extends Medium(c = 4);
      redeclare record extends State Real T; end State;
      redeclare function extends energy algorithm u := c*state.T; end energy;
    end Water;
    package Brine = Water(c = 3);
    model Tank
      replaceable package Fluid = Water constrainedby Medium;
      Fluid.State state(T = 10);
      Real u = Fluid.twice(state);
    end Tank;";

#[test]
fn a_redeclared_package_brings_its_records_and_functions() {
    let text = format!("{MEDIA} model M Tank fresh, salt(redeclare package Fluid = Brine); end M;");
    assert_starts(&text, "", &[("fresh.u", 80.0), ("salt.u", 60.0)]);
}

#[test]
fn a_redeclared_component_keeps_the_modifiers_of_its_constraint() {
    let text = "
        model A parameter Real k = 1, j = 1; Real x = k + j; end A;
        model B parameter Real k = 1, j = 1; Real x = k*j; end B;
        model Holder replaceable A kept(k = 3); replaceable A lost(k = 3) constrainedby A(j = 5); end Holder;
        model M Holder h(redeclare B kept(j = 4), redeclare B lost); end M;";
    assert_starts(text, "", &[("h.kept.x", 12.0), ("h.lost.x", 5.0)]);
}

#[test]
fn a_constraining_type_does_not_cover_the_sizes_that_a_class_adds() {
    let text = |constraint: &str| {
        format!(
            "model M type Pair = Real[2]; type Square = Real[2, 2];
          replaceable type T = Pair[2] constrainedby {constraint}; T x = [1, 2; 3, 4]; end M;"
        )
    };
    assert_starts(&text("Pair"), "", &[("x[2,1]", 3.0)]);
    Folder::with_model(text("Square")).daec("check model.dae --pedantic").exits(1).says("E0225");
}

#[test]
fn an_outer_component_is_the_nearest_inner_one() {
    let text = "
        model Leaf outer Real T; Real x = T; end Leaf;
        model Warm inner Real T = 30; Leaf leaf; end Warm;
        model M inner Real T = 10; Leaf leaf; Warm warm; end M;";
    assert_starts(text, "", &[("leaf.x", 10.0), ("warm.leaf.x", 30.0)]);
}

const SIGNALS: &str = "
    connector In = input Real; connector Out = output Real;
    block Constant parameter Real k; Out y = k; end Constant;
    block Gain parameter Real k = 2; In u; Out y = k*u; end Gain;";

#[test]
fn a_conditional_component_takes_its_connections_with_it() {
    let text = format!(
        "{SIGNALS} model M
          parameter Boolean first = true;
          parameter Integer n = 1;
          Constant a(k = 1) if first, b[n](each k = 5) if not first; Gain gain;
        equation connect(a.y, gain.u); connect(b[1].y, gain.u); end M;"
    );
    assert_starts(&text, "", &[("gain.y", 2.0)]);
    assert_starts(&text, "-p first=false", &[("gain.y", 10.0)]);
}

#[test]
fn an_expandable_connector_has_what_is_connected_to_it() {
    let text = format!(
        "{SIGNALS} expandable connector Bus Real unused; end Bus;
        model M
          model Talker Bus bus; Constant c(k = 3); equation connect(c.y, bus.part.a); end Talker;
          model Listener Bus bus; Gain gain; equation connect(bus.part.a, gain.u); end Listener;
          Talker talker; Listener listener;
        equation connect(talker.bus, listener.bus); end M;"
    );
    assert_starts(&text, "", &[("listener.gain.y", 6.0), ("listener.bus.part.a", 3.0)]);
    assert!(!compile(&text, "").model.contains("unused"));
}

#[test]
fn flows_sum_to_zero_across_the_levels_of_a_model() {
    let text = model("Circuits.mo")
        + "model Parallel
          Circuits.Pin p, n; Circuits.Resistor a(R = 2), b(R = 3), loose;
        equation connect(p, a.p); connect(p, b.p); connect(a.n, n); connect(b.n, n); connect(loose.p, p); end Parallel;
        model M Circuits.Battery battery(V = 6); Parallel both; Circuits.Ground ground;
        equation connect(battery.p, both.p); connect(both.n, ground.p); connect(battery.n, ground.p); end M;";
    assert_starts(&text, "", &[("both.p.i", 5.0), ("battery.i", -5.0), ("both.loose.n.v", 6.0)]);
}

#[test]
fn streams_mix_by_their_inflows() {
    let text = "
        connector Port Real p; flow Real m; stream Real h; end Port;
        model Source parameter Real m, h; Port port; equation port.m = -m; port.h = h; end Source;
        model Sink Port port; Real mixed = inStream(port.h), actual = actualStream(port.h); equation port.p = 1; port.h = 0; end Sink;
        model M Source a(m = 1, h = 10), b(m = 3, h = 50); Sink sink;
        equation connect(a.port, sink.port); connect(b.port, sink.port); end M;";
    assert_starts(text, "", &[("sink.mixed", 40.0), ("sink.actual", 40.0)]);
}

#[test]
fn a_loop_of_overdetermined_connectors_is_cut() {
    let text = "
        record Phase Real phi;
          function equalityConstraint input Phase a, b; output Real residue[0]; end equalityConstraint;
        end Phase;
        connector Port Phase phase; end Port;
        model Link Port a, b; Real n = cardinality(a); equation Connections.branch(a.phase, b.phase); b.phase = a.phase; end Link;
        model Origin Port a; equation Connections.potentialRoot(a.phase); if Connections.isRoot(a.phase) then a.phase.phi = 7; end if; end Origin;
        model M Origin origin; Link one, two;
        equation connect(origin.a, one.a); connect(one.b, two.a); connect(two.b, one.a); end M;";
    assert_starts(text, "", &[("two.b.phase.phi", 7.0), ("one.n", 2.0), ("two.n", 1.0)]);
}

#[test]
fn operator_records_compute_by_their_own_functions() {
    let text = "
        operator record C
          Real re, im;
          encapsulated operator 'constructor'
            function fromReal import C; input Real re, im = 0; output C c(re = re, im = im); end fromReal;
          end 'constructor';
          encapsulated operator function '0' import C; output C c = C(0); end '0';
          encapsulated operator function '+' import C; input C a, b; output C c = C(a.re + b.re, a.im + b.im); end '+';
          encapsulated operator function '*' import C; input C a, b;
            output C c = C(a.re*b.re - a.im*b.im, a.re*b.im + a.im*b.re); end '*';
        end C;
        model M
          constant C j = C(0, 1);
          C z = (2 + j)*(3 + j), v[2] = j*{z, j}, total = sum(v), w[1] = {{j, j}}*v, squares[2] = v .* v;
        end M;";
    let wanted = [
        ("z.re", 5.0),
        ("z.im", 5.0),
        ("v[1].re", -5.0),
        ("total.re", -6.0),
        ("w[1].im", -6.0),
        ("squares[1].im", -50.0),
    ];
    assert_starts(text, "", &wanted);
}

#[test]
fn break_takes_an_inherited_component_and_its_connections_away() {
    let text = format!(
        "{SIGNALS} model Base Constant c(k = 1); Gain gain; equation connect(c.y, gain.u); end Base;
        model M extends Base(break c); Constant other(k = 4); equation connect(other.y, gain.u); end M;"
    );
    assert_starts(&text, "", &[("gain.y", 8.0)]);
}

#[test]
fn what_never_ends_is_refused_at_once() {
    assert_refused("model A extends B; end A; model B extends A; end B;", "E0205", "extend one another");
    assert_refused("type A = B; type B = A; model M A a; end M;", "E0205", "extend one another");
    assert_refused("model M M again; end M;", "E0205", "holds a component of its own class");
    assert_refused("model M parameter Integer n = 0; M again(n = n + 1) if n >= 0; end M;", "E0210", "200 levels");
    assert_refused("model A Real x = 1; end A; model M A a[3000000]; end M;", "E0210", "components");
    assert_refused("model M M again[2]; end M;", "E0210", "200 levels");
    assert_refused("model M Real x[size(x, 1)]; end M;", "E0205", "defined by itself");
    assert_refused("package P constant Real a = b, b = a; end P; model M Real x = P.a; end M;", "E0205", "one another");
}

#[test]
fn recursion_that_a_condition_ends_is_taken() {
    let text = "model Chain parameter Integer n; Real x = n; Chain rest(n = n - 1) if n > 1; end Chain; model M Chain c(n = 3); end M;";
    assert_starts(text, "", &[("c.rest.rest.x", 1.0)]);
}

#[test]
fn a_misspelt_modifier_names_its_component() {
    let text = model("Circuits.mo") + "model M Circuits.Resistor load(r = 2); end M;";
    assert_refused(&text, "`load`, a `Resistor`, has no element `r`", "did you mean `R`?");
}

/// Without leakage the transformer has one state, its flux, though two currents are differentiated.
#[cfg(feature = "simulate")]
#[test]
fn the_transformer_that_only_a_repair_makes_solvable_follows_its_formula() {
    let folder = Folder::with_model(model("step_up.mo"));
    folder.write("Circuits.mo", model("Circuits.mo"));
    folder.daec("model.dae -o out.mo --report report.json --deny-warnings").exits(0);
    let report = folder.json("report.json");
    assert!(report["degrees_of_freedom"] == 1 && report["regularization"].as_array().unwrap().len() == 1);
    // Seen from the first coil the load has 2 Ω: 8 V behind 2/3 Ω drive 0.2 H, and the second coil doubles that voltage.
    let wanted = 16.0 * (-(0.5 - 0.1) * (2.0 / 3.0) / 0.2f64).exp();
    for file in ["model.dae", "out.mo"] {
        let run = folder.daec(&format!("simulate {file} --stop-time 0.5 --tolerance 1e-8 --variables load.v")).exits(0);
        let found: f64 = run.stdout.trim_end().rsplit(',').next().unwrap().parse().unwrap();
        assert!((found - wanted).abs() < 1e-5, "{file}: {found} is not {wanted}");
    }
}

#[test]
fn the_line_has_a_state_for_each_cell() {
    let folder = Folder::with_model(model("rc_line.mo"));
    folder.write("Circuits.mo", model("Circuits.mo"));
    folder.daec("model.dae -o out.mo --report report.json -p N=7 --pedantic --deny-warnings").exits(0);
    assert_eq!(folder.json("report.json")["degrees_of_freedom"], 7);
    assert_eq!(start_value(&folder.read("out.mo"), "'wire[1].i'"), 0.5);
}
