package io.flotilla.samples.spark;

import static com.google.common.base.Preconditions.checkState;

import com.google.common.collect.ImmutableList;
import com.google.common.net.HostAndPort;
import com.google.common.primitives.Floats;
import io.flotilla.Devices;
import io.flotilla.LocalMomentum;
import io.flotilla.Sampler;
import io.flotilla.Shards;
import io.flotilla.Trainer;
import io.flotilla.Worker;
import java.io.IOException;
import java.io.Serializable;
import java.net.InetAddress;
import java.net.UnknownHostException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.UUID;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.apache.spark.BarrierTaskContext;
import org.apache.spark.BarrierTaskInfo;
import org.apache.spark.SparkConf;
import org.apache.spark.api.java.JavaRDD;
import org.apache.spark.api.java.JavaSparkContext;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.ndarray.buffer.DataBuffers;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** Fits a linear model to an RDD whose rows are some features followed by the target. */
public final class SparkRegression {
  private static final int BATCH = 32;
  private static final int EPOCHS = 5;

  /**
   * What one worker ended with.
   *
   * @param process the one in which it ran
   * @param firstStep the step of the checkpoint from which it went on, or zero
   */
  public record Fit(List<Float> weights, long process, long firstStep) implements Serializable {}

  private SparkRegression() {}

  /** Fits made-up rows whose weights are 3 and -2. It may be given a directory for checkpoints. */
  public static void main(String[] arguments) {
    SparkConf configuration = new SparkConf().setAppName("flotilla");
    try (JavaSparkContext spark = new JavaSparkContext(configuration)) {
      JavaRDD<float[]> rows =
          spark.parallelize(List.of(0, 1), 2).flatMap(SparkRegression::madeUpRows);
      fit(rows, 2, arguments.length == 0 ? null : arguments[0]).forEach(System.out::println);
    }
    if (configuration.get("spark.master").matches("local(\\[.*)?")) {
      // Spark 3.5 leaves its barrier's timer running, which would keep this JVM alive.
      System.exit(0);
    }
  }

  /** Trains with no checkpoints, so that a retry starts from the beginning. */
  public static List<Fit> fit(JavaRDD<float[]> rows, int features) {
    return fit(rows, features, null);
  }

  /**
   * Trains with one worker for each partition. The cluster needs a free slot for each at once. If
   * an executor dies, Spark starts all the workers again.
   *
   * @param checkpoints a directory that all executors see, from which they then resume
   */
  public static List<Fit> fit(JavaRDD<float[]> rows, int features, @Nullable String checkpoints) {
    // It travels with the task, so turn Spark's own encryption on where the network is not trusted.
    String secret = UUID.randomUUID().toString();
    return rows.rdd()
        .barrier()
        .mapPartitions(new Unchanged<>(), true, rows.classTag())
        .toJavaRDD()
        .mapPartitions(partition -> {
          List<Fit> fit = new ArrayList<>();
          settings(BarrierTaskContext.get(), secret)
              .run(worker -> fit.add(train(worker, partition, features, checkpoints)));
          return fit.iterator();
        })
        // Spark retries a barrier stage that ends in a shuffle, but never one that ends the job.
        .repartition(1)
        .collect();
  }

  /** Makes the stage a barrier stage, with no Scala class that differs between 2.12 and 2.13. */
  private record Unchanged<T>() implements scala.Function1<T, T>, Serializable {
    @Override
    public T apply(T partition) {
      return partition;
    }
  }

  /** Each partition shows only one of the two weights, and one is longer. */
  private static Iterator<float[]> madeUpRows(int part) {
    Random random = new Random(part);
    return Stream.generate(
            () -> {
              float[] row = new float[3];
              row[part] = (float) random.nextGaussian();
              row[2] = (3 - 5 * part) * row[part];
              return row;
            })
        .limit(16_000 - 500L * part)
        .iterator();
  }

  private static Worker.Builder settings(BarrierTaskContext task, String secret)
      throws UnknownHostException {
    BarrierTaskInfo[] tasks = task.getTaskInfos();
    String host = HostAndPort.fromString(tasks[task.partitionId()].address()).getHost();
    return Worker.builder()
        .rank(task.partitionId())
        .size(tasks.length)
        .allGather(text -> List.of(task.allGather(text)))
        .networkInterface(InetAddress.getByName(host).getHostAddress())
        .secret(secret);
  }

  private static Fit train(
      Worker worker, Iterator<float[]> partition, int features, @Nullable String checkpoints)
      throws IOException {
    List<float[]> own = ImmutableList.copyOf(partition);
    // Partitions need not be equal: each is cut into as many batches as the longest needs.
    int batches = (int) Math.ceil(worker.max((double) own.size()) / BATCH);
    try (Graph graph = new Graph()) {
      Ops tf = Ops.create(graph);
      Placeholder<TFloat32> rows = tf.placeholder(TFloat32.class);
      Variable<TFloat32> weights = tf.variable(tf.withInitScope().constant(new float[features]));
      Operand<TFloat32> x = tf.slice(rows, tf.array(0, 0), tf.array(-1, features));
      Operand<TFloat32> y = tf.gather(rows, tf.constant(features), tf.constant(1));
      Operand<TFloat32> error = tf.math.sub(tf.sum(tf.math.mul(x, weights), tf.constant(1)), y);
      // A mean would give the rows of a short batch more weight, and an empty batch has none.
      Operand<TFloat32> loss =
          tf.math.div(tf.sum(tf.math.square(error), tf.constant(0)), tf.constant((float) BATCH));
      LocalMomentum optimizer =
          LocalMomentum.builder(graph).worker(worker).learningRate(0.05f).momentum(0.5f).build();
      Op train = optimizer.minimize(loss);
      try (Session session = new Session(graph, Devices.sessionConfig(worker))) {
        AtomicLong taken = new AtomicLong();
        Trainer<Operand<?>> trainer =
            Trainer.of(optimizer, session, train, loss)
                .data(
                    ownBatches(batches, worker.size()),
                    batch ->
                        Map.of(rows, slice(own, batch.indices()[0] % batches, batches, features)))
                .epochs(EPOCHS)
                .listener(
                    new Trainer.Listener() {
                      @Override
                      public void onBatch(long step, Map<String, Double> figures) {
                        taken.incrementAndGet();
                      }
                    });
        if (checkpoints != null) {
          trainer.checkpoints(Path.of(checkpoints));
        }
        Trainer.Result end = trainer.fit();
        checkState(end.ending() == Trainer.Ending.FINISHED, "A signal has stopped the training");
        try (Result result = session.runner().fetch(weights).run()) {
          return new Fit(
              List.copyOf(Floats.asList(StdArrays.array1dCopyOf((TFloat32) result.get(0)))),
              ProcessHandle.current().pid(),
              end.step() - taken.get());
        }
      }
    }
  }

  /**
   * Spark has dealt the rows already, so the sampler's examples are whole batches. Number {@code
   * rank * batches + k} is a worker's k-th, and the order hands each worker its own.
   */
  private static Sampler ownBatches(int batches, int workers) {
    return Sampler.of(batches * workers, 1)
        .withOrder(epoch ->
            IntStream.of(Shards.deal(batches, epoch, 0, 1))
                .flatMap(k -> IntStream.range(0, workers).map(rank -> rank * batches + k))
                .toArray());
  }

  /** Returns every so many rows, from a first one on. */
  private static TFloat32 slice(List<float[]> rows, int first, int stride, int features) {
    float[] values =
        Floats.concat(
            IntStream.iterate(first, i -> i < rows.size(), i -> i + stride)
                .mapToObj(rows::get)
                .toArray(float[][]::new));
    return TFloat32.tensorOf(
        Shape.of(values.length / (features + 1), features + 1), DataBuffers.of(values));
  }
}
