package io.flotilla.samples.spark;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Lists;
import com.google.common.net.HostAndPort;
import com.google.common.primitives.Floats;
import io.flotilla.Devices;
import io.flotilla.LocalMomentum;
import io.flotilla.Worker;
import java.io.Serializable;
import java.net.InetAddress;
import java.net.UnknownHostException;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.UUID;
import org.apache.spark.BarrierTaskContext;
import org.apache.spark.BarrierTaskInfo;
import org.apache.spark.api.java.JavaRDD;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;
import scala.jdk.javaapi.CollectionConverters;
import scala.reflect.ClassTag;

/** Fits a linear model to an RDD whose rows are some features followed by the target. */
public final class SparkRegression {
  private static final int BATCH = 32;
  private static final int EPOCHS = 5;

  /** What one worker ended with, and the process in which it ran. */
  public record Fit(List<Float> weights, long process) implements Serializable {}

  private SparkRegression() {}

  /** Trains with one worker for each partition. The cluster needs a free slot for each at once. */
  public static List<Fit> fit(JavaRDD<float[]> rows, int features) {
    // It travels with the task, so turn Spark's own encryption on where the network is not trusted.
    String secret = UUID.randomUUID().toString();
    return rows.rdd()
        .barrier()
        .<Fit>mapPartitions(new Task(secret, features), false, ClassTag.apply(Fit.class))
        .toJavaRDD()
        .collect();
  }

  private record Task(String secret, int features)
      implements scala.Function1<
              scala.collection.Iterator<float[]>, scala.collection.Iterator<Fit>>,
          Serializable {
    @Override
    public scala.collection.Iterator<Fit> apply(scala.collection.Iterator<float[]> partition) {
      List<Fit> fit = new ArrayList<>();
      try {
        settings(BarrierTaskContext.get(), secret)
            .run(
                worker -> fit.add(train(worker, CollectionConverters.asJava(partition), features)));
      } catch (UnknownHostException e) {
        throw new IllegalStateException("The executor's own host does not resolve", e);
      }
      return CollectionConverters.asScala(fit.iterator());
    }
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

  private static Fit train(Worker worker, Iterator<float[]> partition, int features) {
    List<float[]> shard = ImmutableList.copyOf(partition);
    try (Graph graph = new Graph()) {
      Ops tf = Ops.create(graph);
      Placeholder<TFloat32> rows = tf.placeholder(TFloat32.class);
      Variable<TFloat32> weights = tf.variable(tf.withInitScope().constant(new float[features]));
      Operand<TFloat32> x = tf.slice(rows, tf.array(0, 0), tf.array(-1, features));
      Operand<TFloat32> y = tf.gather(rows, tf.constant(features), tf.constant(1));
      Operand<TFloat32> error = tf.math.sub(tf.sum(tf.math.mul(x, weights), tf.constant(1)), y);
      LocalMomentum optimizer =
          LocalMomentum.builder(graph).worker(worker).learningRate(0.05f).momentum(0.5f).build();
      Op train = optimizer.minimize(tf.math.mean(tf.math.square(error), tf.constant(0)));
      try (Session session = new Session(graph, Devices.sessionConfig(worker))) {
        for (int epoch = 0; epoch < EPOCHS; epoch++) {
          for (List<float[]> batch : Lists.partition(shard, BATCH)) {
            try (TFloat32 fed =
                TFloat32.tensorOf(StdArrays.ndCopyOf(batch.toArray(float[][]::new)))) {
              session.runner().feed(rows, fed).addTarget(train).run().close();
            }
          }
        }
        // Partitions need not be equal: those that finish early wait here.
        optimizer.synchronize(session);
        try (Result result = session.runner().fetch(weights).run()) {
          return new Fit(
              Floats.asList(StdArrays.array1dCopyOf((TFloat32) result.get(0))),
              ProcessHandle.current().pid());
        }
      }
    }
  }
}
