// ends: x=5.375 y=-0.544021111 q=10 n=1
function halve
  input Real u;
  output Real y = u;
algorithm
  while y > 1 loop
    y := y/2;
  end while;
end halve;

model Details "A fast variable beside a slow state, div and rem, a kept call of a solved parameter, an enumeration"
  type Gear = enumeration(low, high);
  parameter Gear gear = Gear.high;
  parameter Real a = 1, b = 0.1, p(fixed = false, start = 1), k = halve(p);
  Real x(start = 0, fixed = true), y = sin(20*time), q = div(a, b), r = rem(a, b), n = Integer(gear)*time;
initial equation
  p = 6;
equation
  der(x) = k + q + r;
  annotation(experiment(StopTime = 0.5));
end Details;
