model StepUp "A battery is switched onto a transformer"
  import Circuits.*;
  Battery battery(V = 12, on = 0.1);
  Resistor feed(R = 1, i(start = 0, fixed = true)), load(R = 8);
  Transformer coils(L = 0.2, n = 2);
  Ground ground;
equation
  connect(battery.p, feed.p);
  connect(feed.n, coils.p1);
  connect(coils.p2, load.p);
  connect(battery.n, ground.p);
  connect(coils.n1, ground.p);
  connect(coils.n2, ground.p);
  connect(load.n, ground.p);
end StepUp;
