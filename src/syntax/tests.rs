use super::lex::Token;
use super::*;
use crate::diagnostic::{Outcome, apply_pedantic};

fn source(text: &str) -> Arc<SourceFile> {
    // Not at offset 0, so that no test passes by mixing up offsets in the file and in the source.
    Arc::new(SourceFile::new("test".into(), None, text.to_owned(), 7))
}

fn read(text: &str, reading: Reading) -> Outcome<String> {
    brackets::file(&Rc::default(), &source(text), reading)
}

/// What both ways of reading make of a text.
#[track_caller]
fn classes(text: &str) -> String {
    let whole = read(text, Reading::Whole).unwrap();
    assert_eq!(read(text, Reading::OnDemand).unwrap(), whole);
    whole
}

#[track_caller]
fn body(text: &str) -> String {
    let class = classes(&format!("model M {text} end M;"));
    class["(Model M ".len()..class.len() - 1].to_owned()
}

fn expression(text: &str) -> Option<String> {
    Some(brackets::expression(Rc::<Parser>::default().fragment(text, Span::NONE)?.expression()))
}

/// The line and the message of each error in a model with the given body, which begins on line 2.
fn errors(body: &str) -> Vec<(usize, String)> {
    let text = format!("model M\n{body}\nend M;");
    assert!(read(&text, Reading::OnDemand).is_err(), "{body}");
    let faults = read(&text, Reading::Whole).expect_err(body);
    faults.into_iter().map(|fault| (source(&text).line(fault.labels[0].span), fault.message)).collect()
}

#[test]
fn expressions_bind_as_in_modelica() {
    let cases = [
        ("-a^2*b + c", "(+ -(* (^ a 2) b) c)"),
        ("not a < b or c and d", "(or (not (Less a b)) (and c d))"),
        ("if a then 1 else if b then 2 elseif c then 3 else 4", "(if a 1 b 2 c 3 4)"),
        ("(f(x))[1, :].y", "(member (index f(x) [1 :]) y)"),
        ("(a, , b)", "(tuple a _ b)"),
        ("2.^x .* 1e-3 ./ .5", "(* (^ 2.0 x) .0.001 ./0.5)"),
        (".A.'b c'[1, end - 1].d[:]", ".A.b c[1 (+ end -1)].d[:]"),
        ("a[1].f(x, g = function h.k(u = 1))", "a[1].f(x g=(function h.k u=1))"),
        ("sum(x[i] for i, j in 1:2:n)", "sum(x[i] for (i) (j (: 1 2 n)))"),
        ("{i for i in {1, 2}}", "(array i for (i (array 1 2)))"),
        ("[1, 2; 3, 4]", "(matrix (1 2) (3 4))"),
        ("pure(der(x)) <> initial() @3", "(NotEqual pure(der(x)) initial())"),
        (r#""a\"\n\\" + "é""#, r#"(+ "a\"\n\\" "é")"#),
    ];
    for (text, expected) in cases {
        assert_eq!(expression(text).as_deref(), Some(expected));
    }
    assert!(["initial", "f(a = 1 for i)", "a b", "", "1; 2"].iter().all(|text| expression(text).is_none()));
}

#[test]
fn statements_of_one_shape_keep_their_own_text() {
    assert_eq!(body("equation a = b + 1; /* ; */ 'c;' = iffy + 2.5;"), "(equation (= a (+ b 1)) (= c; (+ iffy 2.5)))");
}

#[test]
fn the_lexer_and_the_grammar_reserve_the_same_words() {
    let grammar = include_str!("../../grammar/modelica.pest");
    let words = grammar.split('"').filter(|word| word.len() > 1 && word.bytes().all(|byte| byte.is_ascii_lowercase()));
    for word in words {
        let class = lex::word(word.as_bytes());
        assert!(class != Token::Name && lex::word(class.sample().as_bytes()) == class, "{word}");
        assert_eq!(expression(&format!("a.{word}")).is_some(), class.is_name(), "{word}");
        assert!(expression(&format!("a.{word}s")).is_some(), "{word}");
    }
}

#[test]
fn elements_have_all_their_parts() {
    let cases = [
        (
            "final parameter .A.B[2] a[3](each final b.c(d = 1) = 2 \"e\") = 4 if f \"g\" + \"h\", i;",
            "(final parameter .A.B[2] a[3] (each final b.c (d (= 1)) (= 2)) (= 4) (if f) \"gh\") (final parameter .A.B[2] i)",
        ),
        (
            "protected inner outer replaceable flow input A a constrainedby B(x = 1) \"d\" annotation(Evaluate = true);",
            "(protected inner outer replaceable flow input A a \"d\" (constrainedby B (x (= 1))) (annotation (Evaluate (= true))))",
        ),
        (
            "A a(redeclare each B b = 1, replaceable package P = Q(n = 2) constrainedby R, c = break);",
            "(A a (redeclare B b (= 1)) (Package replaceable P (= Q (n (= 2))) (constrainedby R)) (c break))",
        ),
        ("extends A(break b, break connect(c.p, d), e = 1);", "(extends A (break b) (break c.p d) (e (= 1)))"),
        (
            "import A.B; import C = A.B \"c\"; import A.*; import A. *; import A.{B, C};",
            "(import A.B) (import A.B as C) (import A *) (import A *) (import A B C)",
        ),
        ("@1 Real a.'b'; parameter equation guess(x) = prioritize(1, 2);", "(Real a.b) (guess guess(x) 1)"),
        (
            "external \"C\" y[1] = f(x, size(x, 1)) annotation(Library = \"m\");",
            "(external \"C\" (= y[1]) (f x size(x 1)) (Library (= \"m\")))",
        ),
    ];
    for (text, expected) in cases {
        assert_eq!(body(text), expected);
    }
}

#[test]
fn classes_have_all_their_forms() {
    let cases = [
        ("encapsulated partial operator record R \"r\" end R;", "(OperatorRecord encapsulated partial R \"r\")"),
        ("operator '+' impure operator function f end f; end '+';", "(Operator + (OperatorFunction impure f))"),
        ("expandable connector C end C;", "(ExpandableConnector C)"),
        ("pure constant function f end f;", "(Function pure f)"),
        ("connector C = input Real[2](min = 0);", "(Connector C (= input Real[2] (min (= 0))))"),
        (
            "type E = enumeration(a \"x\", 'b'); type F = enumeration(:);",
            "(Type E (enumeration a b)) (Type F (enumeration :))",
        ),
        ("function g = der(A.f, x, y);", "(Function g (der A.f x y))"),
        (
            "redeclare replaceable model extends B(k = [1; 2]) \"b\" Real x; end B constrainedby C;",
            "(Model redeclare replaceable B \"b\" (extending (k (= (matrix (1) (2))))) (Real x) (constrainedby C))",
        ),
    ];
    for (text, expected) in cases {
        assert_eq!(body(text), expected);
    }
    assert_eq!(classes("within A.B; final block C end C;"), "(within A.B) (Block final C)");
}

#[test]
fn blocks_nest() {
    assert_eq!(
        body(
            "initial equation if if a then b else c then when d then e = 1; elsewhen f then end when; else end if \"g\";"
        ),
        "(initial equation (if ((if a b c) (when (d (= e 1)) (f))) (else) \"g\"))"
    );
    assert_eq!(
        body("algorithm while a loop break; end while; (b, , c) := f(); return;"),
        "(algorithm (while a (break)) (:= (tuple b _ c) f()) (return))"
    );
    assert_eq!(
        body("equation for i loop connect(a[i].p, b); end for; Connections.root(a); assert(a, b);"),
        "(equation !(for (i) !(connect a[i].p b)) !(do Connections.root(a)) (do assert(a b)))"
    );
}

#[test]
fn a_library_is_parsed_no_further_than_it_is_used() {
    let text = r#"package P
        model Broken Real x = ; end Broken;
        model Fine annotation(Icon(+ + ")", '(' /* ) */), /* the run */ experiment(StopTime = 2), Evaluate = ); end Fine;
        end P;"#;
    assert_eq!(read(text, Reading::Whole).unwrap_err().len(), 2);
    let file = File::parse(&Rc::default(), &source(text), Reading::OnDemand).unwrap();
    let Ok(ClassForm::Long(package)) = file.classes().next().unwrap().form() else { panic!("the package opens") };
    let [Element::Class(broken), Element::Class(fine)] = package.elements().collect::<Vec<_>>()[..] else { panic!() };
    assert_eq!(source(text).line(broken.form().err().unwrap()[0].labels[0].span), 2);
    assert_eq!(source(text).slice(fine.annotation("experiment").next().unwrap().span()), "experiment(StopTime = 2)");
    assert_eq!(fine.annotation("Evaluate").count(), 0);
}

#[test]
fn what_is_not_modelica_is_a_warning_at_its_place() {
    let cases = [
        ("Real x = a*-b;", "-"),
        ("Real x = f(a)[1];", "[1]"),
        ("Real x[0] = {};", "{}"),
        ("Real x = f(a = 1, 2);", "2"),
        ("Real x := 1;", ":="),
        ("Real der;", "der"),
        ("parameter final Real x;", "final"),
        ("parameter constant Real x;", "constant"),
        ("pure model N end N;", "pure"),
        ("Real x \"c:\\dir\";", "\\"),
        ("annotation(a = 1); Real x;", "annotation(a = 1)"),
        ("equation type T = Real;", "type T = Real"),
    ];
    for (body, place) in cases {
        let (parser, source) = (Rc::default(), source(&format!("model M {body} end M;")));
        File::parse(&parser, &source, Reading::Whole).unwrap();
        let mut warnings = parser.warnings();
        apply_pedantic(&mut warnings, false).unwrap();
        assert_eq!(warnings.iter().map(|it| source.slice(it.labels[0].span)).collect::<Vec<_>>(), [place]);
        assert!(apply_pedantic(&mut warnings, true).is_err());
    }
    let parser = Rc::default();
    let valid =
        source("model M final inner parameter input Real x = -a*(-b) + (f(a))[1] \"\\\\d\"; annotation(); end M;");
    File::parse(&parser, &valid, Reading::Whole).unwrap();
    assert_eq!(parser.warnings(), []);
}

#[test]
fn one_run_finds_several_errors() {
    let found = errors("Real x\nequation\nx = (1 + ;\nx = 2;\nx = sin(1;");
    assert_eq!(found.iter().map(|(line, _)| *line).collect::<Vec<_>>(), [2, 4, 6]);
}

#[test]
fn errors_name_their_cause() {
    let cases = [
        ("Real x\nReal y;", "`;` is missing after `x`"),
        ("Real x = 1,5;", "decimal comma"),
        ("Real x(start = 1,5);", "decimal comma"),
        ("equation x = 1,5;", "decimal comma"),
        ("Real x = −1;", "Unicode minus"),
        ("Real x “speed”;", "curly quote"),
        ("Real x \"speed;", "never ends"),
        ("Real x = (1 + 2;", "`(` is never closed"),
        ("Real x annotation(Icon(a);", "`(` is never closed"),
        ("Real x = 1 + 2);", "closes nothing"),
        ("Real x = 1 + ;", "expected an expression"),
        ("Real x = ;", "expected an expression"),
        ("Real x = 2 y;", "operator is missing"),
        ("Real x = a**2;", "`**`"),
        ("Real x = a^b^c;", "ambiguous"),
        ("Real x = if a then 1;", "`else`"),
        ("Real flow;", "reserved word `flow`"),
        ("x = 1;", "among the declarations"),
        ("connect(a, b);", "among the declarations"),
        ("equation Real x;", "among the equations"),
        ("equation x := 1;", "not `:=`"),
        ("equation x == 1;", "`==` compares"),
        ("equation if a then x = 1;", "`end if;` is missing"),
        ("equation connect(a, b)\nconnect(b, c);", "`;` is missing"),
        ("equation connect(a, b, c);", "two connectors"),
        ("algorithm connect(a, b);", "among equations"),
        ("A a constrainedby B;", "`replaceable`"),
        ("model N end O;", "`end N;` is missing"),
    ];
    for (body, cause) in cases {
        let found = errors(body);
        assert!(found[0].1.contains(cause), "{body}: {found:?}");
    }
}

#[test]
fn nesting_is_limited_but_length_is_not() {
    let deep = format!("Real x = {}1{};", "(".repeat(MAX_DEPTH + 1), ")".repeat(MAX_DEPTH + 1));
    assert!(errors(&deep)[0].1.contains("nests"));
    let long = format!("model M Real x = {} 0{}; end M;", "if a then 1 else ".repeat(3000), " + a".repeat(20_000));
    assert!(read(&long, Reading::Whole).is_ok());
}

#[test]
fn damaged_text_reads_the_same_in_both_ways_or_gives_errors_that_can_be_shown() {
    let text = r#"within A . B ; package P import Q . * ; type E = enumeration ( a , b "d" ) ; function g = der ( f , x ) ;
        replaceable model extends M ( redeclare each R r [ 2 ] = { i for i } , k = [ 1 ; 2 ] ) "é" extends N ( break n ) ;
        final parameter Real x ( start = 1 ) = if a then ( f ( u = 2 ) ) [ end ] else - b ^ 2 if c annotation ( Evaluate = true ) ;
        protected operator 'o' end 'o' ; initial equation connect ( a . p , b ) ; for i in 1 : 2 loop Connections . root ( a ) ; end for ;
        algorithm when not a then ( a , , b ) := pure ( f ( ) ) ; elsewhen initial ( ) then return ; end when ;
        external "C" y = f ( x ) annotation ( Library = "m" ) ; annotation ( experiment ( StopTime = 1 ) ) ; end M constrainedby C ; end P ;"#;
    let (words, parser) = (text.split_whitespace().collect::<Vec<_>>(), Rc::default());
    let (mut random, mut accepted) = (crate::linalg::Random::new(1), 0);
    for _ in 0..1500 {
        let mut damaged = words.clone();
        for _ in 0..1 + random.below(2) {
            let (at, other) = (random.below(damaged.len()), words[random.below(words.len())]);
            damaged.splice(at..at + random.below(2), (random.below(3) > 0).then_some(other));
        }
        let source = source(&damaged.join(" "));
        let [whole, on_demand] = [Reading::Whole, Reading::OnDemand].map(|it| brackets::file(&parser, &source, it));
        assert!(whole.is_err() || whole == on_demand, "{}", source.text);
        accepted += usize::from(whole.is_ok());
        let files = crate::diagnostic::Source::new(vec![source]);
        assert!(
            [whole, on_demand]
                .into_iter()
                .filter_map(Result::err)
                .flatten()
                .all(|it| it.render(&files, false).contains("test:1:"))
        );
    }
    assert!(accepted > 30);
}
