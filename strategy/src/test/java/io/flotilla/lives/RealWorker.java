package io.flotilla.lives;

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
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** Follows a script as a user's program would, on a thread of its own, and notes what it sees. */
final class RealWorker extends Thread {
  /** The value of x at each moment. */
  final Map<Moment, Float> seen = new HashMap<>();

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
  private Session session;
  private LocalMomentum optimizer;
  private Checkpoints checkpoints;
  private Variable<TFloat32> x;
  private Placeholder<TFloat32> target;
  private Op train;

  RealWorker(Script script, int rank, String rendezvous, Path directory) {
    this.script = script;
    this.rank = rank;
    this.rendezvous = rendezvous;
    this.directory = directory;
    setUncaughtExceptionHandler((thread, e) -> thrown = e);
  }

  @Override
  public void run() {
    Worker.Builder builder =
        Worker.builder().rank(rank).size(script.size()).rendezvous(rendezvous).transport("memory");
    Worker worker = (script.elastic() ? builder.minWorkers(1) : builder).join();
    try (worker;
        Graph graph = new Graph()) {
      build(graph, worker);
      try (Session opened = new Session(graph)) {
        session = opened;
        live();
        departures = worker.snapshot().departures();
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
    x = tf.withName("x").variable(tf.withInitScope().array((float) script.start(rank)));
    target = tf.placeholder(TFloat32.class);
    optimizer =
        LocalMomentum.builder(graph)
            .worker(worker)
            .strategy(script.strategy())
            .learningRate(0.1f)
            .momentum(0.5f)
            .build();
    train = optimizer.minimize(tf.nn.l2Loss(tf.math.sub(x, target)));
    checkpoints = new Checkpoints(optimizer, directory, 2);
  }

  private void live() throws IOException {
    OptionalLong step = checkpoints.restore(session);
    restoredX = readX();
    restoredStep = step;
    int last = script.steps().size() - 1;
    for (int phase = 0; phase <= last; phase++) {
      if (!takeSteps(phase, phase == last && rank == script.victim())) {
        return;
      }
      optimizer.synchronize(session);
      seen.put(new Moment(rank, phase, -1), readX());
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
      try (TFloat32 fed = TFloat32.scalarOf(value)) {
        session.runner().feed(target, fed).addTarget(train).run().close();
      }
      stepsTaken.set(phase, i + 1);
      Moment now = new Moment(rank, phase, i + 1);
      seen.put(now, readX());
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

  private float readX() {
    try (Result result = session.runner().fetch(x).run()) {
      return ((TFloat32) result.get(0)).getFloat(0);
    }
  }
}
