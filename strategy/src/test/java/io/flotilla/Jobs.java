package io.flotilla;

import com.google.common.primitives.Floats;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.internal.graph.Var;
import io.flotilla.transport.testing.internal.Together;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.BiFunction;
import java.util.function.UnaryOperator;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.agrona.CloseHelper;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Output;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.VarHandleOp;
import org.tensorflow.op.core.Variable;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.types.TFloat32;

/** Runs the workers of a job as threads, each with a graph and a session of its own. */
final class Jobs {
  private Jobs() {}

  interface Part<T> {
    T run(Bench bench) throws Exception;
  }

  /** One worker's things. The session opens when it is first used. */
  static final class Bench implements AutoCloseable {
    final Worker worker;
    final int rank;
    final Graph graph = new Graph();
    final Ops tf = Ops.create(graph);
    ConfigProto config = ConfigProto.getDefaultInstance();
    private final Map<Output<?>, Operand<TFloat32>> readers = new HashMap<>();
    private Session session;

    Bench(Worker worker) {
      this.worker = worker;
      rank = worker.rank();
    }

    Session session() {
      session = session == null ? new Session(graph, config) : session;
      return session;
    }

    LocalMomentum.Builder optimizer(Strategy strategy) {
      return LocalMomentum.builder(graph)
          .worker(worker)
          .learningRate(0.1f)
          .momentum(0.9f)
          .strategy(strategy);
    }

    Variable<TFloat32> variable(String name, float... values) {
      return tf.withName(name).variable(tf.withInitScope().constant(values));
    }

    VarHandleOp resource(String name, Operand<?> value) {
      VarHandleOp handle =
          tf.withInitScope()
              .withName(name)
              .varHandleOp(value.type(), value.shape(), VarHandleOp.sharedName(name));
      tf.withInitScope().assignVariableOp(handle, value);
      return handle;
    }

    /** Returns a loss that pulls each of the values towards this worker's rank plus one. */
    Operand<TFloat32> pull(Operand<?>... values) {
      return tf.math.addN(
          Stream.of(values)
              .<Operand<TFloat32>>map(v ->
                  tf.nn.l2Loss(
                      tf.math.sub(tf.dtypes.cast(v, TFloat32.class), tf.constant(rank + 1f))))
              .toList());
    }

    void steps(Op train, int count) {
      IntStream.range(0, count).forEach(i -> session().run(train));
    }

    /** Reads any numeric variable. */
    float[] read(Operand<?> operand) {
      try (Result result = session().runner().fetch(flat(operand)).run()) {
        return StdArrays.array1dCopyOf((TFloat32) result.get(0));
      }
    }

    List<Float> list(Operand<?>... operands) {
      Stream.of(operands).forEach(this::flat);
      return Floats.asList(
          Floats.concat(Stream.of(operands).map(this::read).toArray(float[][]::new)));
    }

    /** After each op that is added, the session places the whole graph anew. So these are kept. */
    @CanIgnoreReturnValue
    private Operand<TFloat32> flat(Operand<?> operand) {
      return readers.computeIfAbsent(
          operand.asOutput(),
          key -> {
            Operand<?> value = key.op().type().equals("VarHandleOp") ? Var.of(key).read(tf) : key;
            return tf.reshape(tf.dtypes.cast(value, TFloat32.class), tf.array(-1));
          });
    }

    @Override
    public void close() {
      CloseHelper.closeAll(session, graph);
    }
  }

  static <T> List<T> run(int size, Part<T> part) {
    return run(size, builder -> builder, part);
  }

  static <T> List<T> run(int size, UnaryOperator<Worker.Builder> settings, Part<T> part) {
    return runEach(size, (rank, builder) -> settings.apply(builder), part);
  }

  /** Runs a worker for each letter, which names its host. */
  static <T> List<T> onHosts(String hosts, Part<T> part) {
    return runEach(hosts.length(), (rank, builder) -> onHost(hosts.charAt(rank), builder), part);
  }

  /** Hosts are told apart by their addresses, so three ways to write loopback make three hosts. */
  static Worker.Builder onHost(char host, Worker.Builder builder) {
    return builder.advertise(List.of("127.0.0.1", "localhost", "::ffff:127.0.0.1").get(host - 'a'));
  }

  private static <T> List<T> runEach(
      int size, BiFunction<Integer, Worker.Builder, Worker.Builder> settings, Part<T> part) {
    String rendezvous = Together.freeAddress();
    return Together.run(
        size,
        rank -> {
          try (Worker worker =
                  settings
                      .apply(
                          rank,
                          Worker.builder()
                              .rank(rank)
                              .size(size)
                              .rendezvous(rendezvous)
                              .transport("memory"))
                      .join();
              Bench bench = new Bench(worker)) {
            return part.run(bench);
          }
        });
  }

  /** Returns the settings of a worker that may die and come back. */
  static Worker.Builder elastic(int rank, int size, String rendezvous) {
    return Worker.builder()
        .rank(rank)
        .size(size)
        .rendezvous(rendezvous)
        .transport("tcp")
        .minWorkers(1);
  }

  static <T> T alone(Part<T> part) {
    return run(1, part).get(0);
  }
}
