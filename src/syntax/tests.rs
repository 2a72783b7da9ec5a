use super::*;

fn source(text: &str) -> Source {
    Source::normalized("test", text.to_owned())
}

fn bracketed(tree: Tree) -> String {
    match tree.count() {
        0 if tree.rule() == Rule::hole => "_".to_owned(),
        0 => tree.text().to_owned(),
        _ => format!("({:?} {})", tree.rule(), tree.children().map(bracketed).collect::<Vec<_>>().join(" ")),
    }
}

fn expression(text: &str) -> String {
    let (forest, root) = fragment(text, Span::NONE).expect(text);
    bracketed(forest.tree(root))
}

/// The line and the message of each error in a model with the given body, which begins on line 2.
fn errors(body: &str) -> Vec<(usize, String)> {
    let source = source(&format!("model M\n{body}\nend M;"));
    let faults = parse(&source).expect_err(body);
    faults.into_iter().map(|fault| (source.line(fault.labels[0].span), fault.message)).collect()
}

#[test]
fn operators_bind_as_in_modelica() {
    assert_eq!(expression("-a^2*b + c"), "(sum - (product (power a ^ 2) * b) + c)");
    assert_eq!(expression("not a < b or c and d"), "(disjunction (negation (relation a < b)) (conjunction c d))");
    assert_eq!(expression("if a then 1 else if b then 2 elseif c then 3 else 4"), "(conditional a 1 b 2 c 3 4)");
    assert_eq!(expression("(f(x))[1, :].y"), "(selection (call f (arguments x)) (subscripts 1 :) (member y))");
    assert_eq!(expression("(a, , b)"), "(tuple a _ b)");
    assert_eq!(expression("2.^x .* 1e-3"), "(product (power 2. ^ x) .* 1e-3)");
}

#[test]
fn statements_of_one_shape_keep_their_own_text() {
    let source = source("model M equation a = b + 1; /* ; */ 'c;' = iffy + 2.5; end M;");
    let file = parse(&source).unwrap();
    let trees = file.classes[0].sections[0].clauses.iter().map(|clause| match clause {
        Clause::Simple(statement) => bracketed(file.forest.tree(*statement)),
        Clause::Block(_) => unreachable!(),
    });
    assert_eq!(trees.collect::<Vec<_>>(), ["(clause a (sum b + 1))", "(clause 'c;' (sum iffy + 2.5))"]);
}

#[test]
fn the_lexer_and_the_grammar_reserve_the_same_words() {
    let grammar = include_str!("../../grammar/modelica.pest");
    let words = grammar.split('"').filter(|word| word.len() > 1 && word.bytes().all(|byte| byte.is_ascii_lowercase()));
    for word in words {
        assert_ne!(lex::word(word.as_bytes()), Token::Name, "{word}");
        assert!(fragment(&format!("a.{word}"), Span::NONE).is_none(), "{word}");
        assert!(fragment(&format!("a.{word}s"), Span::NONE).is_some(), "{word}");
    }
}

#[test]
fn blocks_nest() {
    let source = source(
        "within A.B; package P function f input Real u; algorithm while u > 0 loop break; end while; end f;
         model M \"a\" + \"b\" Real x[2, 2] = [1, 2; 3, 4]; initial equation x = 1;
         equation if if a then b else c then when d then e = 1; elsewhen f then e = 2; end when; else end if; end M; end P;",
    );
    let file = parse(&source).unwrap();
    let model = &file.classes[0].classes[1];
    assert_eq!(file.forest.tree(model.head).description().unwrap(), "ab");
    assert!(model.sections[0].initial);
    let [Clause::Block(branches)] = &model.sections[1].clauses[..] else { panic!("one block") };
    assert!(matches!(&branches[0].body[..], [Clause::Block(inner)] if inner.len() == 2));
    assert!(branches[1].body.is_empty());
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
        ("Real x = 1 + 2);", "closes nothing"),
        ("Real x = 1 + ;", "expected an expression"),
        ("Real x = ;", "expected an expression"),
        ("Real x = 2 y;", "operator is missing"),
        ("Real x = a**2;", "`**`"),
        ("Real x = a^b^c;", "ambiguous"),
        ("Real x = if a then 1;", "`else`"),
        ("Real flow;", "reserved word `flow`"),
        ("x = 1;", "among the declarations"),
        ("equation Real x;", "among the equations"),
        ("equation x := 1;", "not `:=`"),
        ("equation x == 1;", "`==` compares"),
        ("equation if a then x = 1;", "`end if;` is missing"),
        ("equation connect(a, b);", "`connect`"),
        ("extends Base;", "`extends`"),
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
    assert!(parse(&source(&long)).is_ok());
}
