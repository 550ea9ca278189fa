package io.flotilla.lives;

import com.google.common.collect.Streams;
import io.flotilla.Cheaply;
import io.flotilla.Checkpoints;
import io.flotilla.LocalMomentum;
import io.flotilla.Worker;
import io.flotilla.lives.Reference.Moment;
import io.flotilla.lives.Script.Ending;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.core.Variable;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TInt32;

/** Follows a script as a user's program would, on a thread of its own, and notes what it sees. */
final class RealWorker extends Thread {
  /** Fewer values would not be quantized. */
  private static final int LENGTH = 35;

  /** The first value of each op's weight at each moment. The ops are given the same problem. */
  final Map<Moment, List<Float>> seen = new HashMap<>();

  /** The moment of each save that returned, by the name of its directory. */
  final Map<String, Moment> saves = new LinkedHashMap<>();

  final List<Integer> stepsTaken = new ArrayList<>();
  OptionalLong restoredStep;
  float restoredX;
  Map<Integer, String> departures;
  Throwable thrown;

  private final Script script;
  private final int rank;
  private final String rendezvous;
  private final Path directory;
  private final ConfigProto config;
  private Session session;
  private LocalMomentum optimizer;
  private Checkpoints checkpoints;
  private final List<Variable<TFloat32>> weights = new ArrayList<>();
  private final List<Op> train = new ArrayList<>();
  private Placeholder<TFloat32> target;
  private Placeholder<TInt32> row;
  private Placeholder<TFloat32> newRate;
  private Op setRate;

  RealWorker(Script script, int rank, String rendezvous, Path directory, ConfigProto config) {
    this.script = script;
    this.rank = rank;
    this.rendezvous = rendezvous;
    this.directory = directory;
    this.config = config;
    setUncaughtExceptionHandler((thread, e) -> thrown = e);
  }

  @Override
  public void run() {
    Worker.Builder builder =
        Worker.builder()
            .rank(rank)
            .size(script.size())
            .rendezvous(rendezvous)
            .transport("memory")
            .advertise(Script.host(rank));
    Worker worker = (script.elastic() ? builder.minWorkers(1) : builder).join();
    try (worker;
        Graph graph = new Graph()) {
      build(graph, worker);
      try (Session opened = new Session(graph, config)) {
        session = opened;
        departures =
            Cheaply.onAnOldThread(() -> {
              live();
              return worker.snapshot().departures();
            });
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    } catch (RuntimeException e) {
      if (script.ending() != Ending.CATCHES_AND_REPORTS) {
        throw e;
      }
      worker.fail(e);
      thrown = e;
    }
  }

  private void build(Graph graph, Worker worker) {
    Ops tf = Ops.create(graph);
    Ops init = tf.withInitScope();
    for (String name : script.secondOp() ? List.of("x", "y") : List.of("x")) {
      weights.add(
          tf.withName(name)
              .variable(init.fill(init.array(LENGTH), init.constant((float) script.start(rank)))));
    }
    Variable<TFloat32> rate = tf.withName("rate").variable(init.constant(Script.FIRST_RATE));
    newRate = tf.placeholder(TFloat32.class);
    setRate = tf.assign(rate, newRate);
    target = tf.placeholder(TFloat32.class);
    row = tf.placeholder(TInt32.class);
    boolean sparse = script.kind() == Script.Kind.SPARSE;
    optimizer =
        LocalMomentum.builder(graph)
            .worker(worker)
            .strategy(script.strategy())
            .learningRate(rate)
            .momentum(0.5f)
            .updateSparsely(weights.stream().filter(any -> sparse).toArray(Operand<?>[]::new))
            .build();
    // The other values have larger targets, so that the first is not spared by rounding.
    Operand<TFloat32> targets =
        tf.math.mul(target, tf.linSpace(tf.constant(1f), tf.constant(1.3f), tf.constant(LENGTH)));
    for (Variable<TFloat32> weight : weights) {
      Operand<TFloat32> error =
          sparse
              ? tf.math.sub(tf.gather(weight, row, tf.constant(0)), target)
              : tf.math.sub(weight, targets);
      train.add(optimizer.minimize(tf.nn.l2Loss(error), "train_" + weight.op().name()));
    }
    checkpoints = new Checkpoints(optimizer, directory, 2);
  }

  private void live() throws IOException {
    OptionalLong step = checkpoints.restore(session);
    restoredX = read().get(0);
    restoredStep = step;
    int last = script.steps().size() - 1;
    for (int phase = 0; phase <= last; phase++) {
      if (!takeSteps(phase, phase == last && rank == script.victim())) {
        return;
      }
      optimizer.synchronize(session);
      seen.put(new Moment(rank, phase, -1), read());
    }
    save(new Moment(rank, last, -1));
  }

  /** Returns false if the program ends here. */
  private boolean takeSteps(int phase, boolean meetsItsEnding) throws IOException {
    stepsTaken.add(0);
    for (int i = 0; ; i++) {
      Ending ending = meetsItsEnding && i == script.endAfter() ? script.ending() : Ending.FINISHES;
      switch (ending) {
        case THROWS, CATCHES_AND_REPORTS -> throw new IllegalStateException("a bad record");
        case REQUESTS_A_STOP -> optimizer.requestStop();
        default -> {}
      }
      if (ending == Ending.CLOSES_EARLY) {
        return false;
      } else if (i == script.steps().get(phase).get(rank) || optimizer.shouldStop(session)) {
        return true;
      }
      float value =
          ending == Ending.MEETS_A_NAN ? Float.NaN : (float) script.target(rank, phase, i);
      if (i == script.changesRateAt()) {
        try (TFloat32 fed = TFloat32.scalarOf(script.rate(rank, phase))) {
          session.runner().feed(newRate, fed).addTarget(setRate).run().close();
        }
      }
      try (TFloat32 fed = TFloat32.scalarOf(value);
          TInt32 index = TInt32.vectorOf(script.row(rank, i))) {
        Session.Runner runner = session.runner().feed(target, fed).feed(row, index);
        train.forEach(runner::addTarget);
        runner.run().close();
      }
      stepsTaken.set(phase, i + 1);
      Moment now = new Moment(rank, phase, i + 1);
      seen.put(now, read());
      if (script.saveEvery() > 0 && optimizer.step(session) % script.saveEvery() == 0) {
        save(now);
      }
    }
  }

  private void save(Moment now) throws IOException {
    if (rank == 0 || !script.onlyRankZeroSaves()) {
      saves.put(checkpoints.save(session).getFileName().toString(), now);
    }
  }

  private List<Float> read() {
    Session.Runner runner = session.runner();
    weights.forEach(runner::fetch);
    try (Result result = runner.run()) {
      return Streams.stream(result).map(each -> ((TFloat32) each.getValue()).getFloat(0)).toList();
    }
  }
}
