// ends: x=1.21895142 slope=0.353553391 count=55
function root "By Heron's iteration"
  input Real square;
  output Real side = square;
algorithm
  while abs(side^2 - square) > 1e-13*square loop
    side := (side + square/side)/2;
  end while;
end root;

function fibonacci
  input Integer n;
  output Integer number;
algorithm
  number := if n < 2 then n else fibonacci(n - 1) + fibonacci(n - 2);
end fibonacci;

model Functions "A loop and its derivative, and recursion, while the model runs"
  Real x(start = 0, fixed = true), side = root(1 + time), slope = der(side);
  Integer count = fibonacci(integer(10.5*time));
equation
  der(x) = side;
end Functions;
