package io.flotilla.samples.example;

import io.flotilla.Devices;
import io.flotilla.LocalMomentum;
import io.flotilla.Shards;
import io.flotilla.Worker;
import io.flotilla.samples.data.DataSet;
import io.flotilla.samples.data.Examples;
import java.io.IOException;
import java.util.Arrays;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TUint8;

/** Trains a linear classifier on Fashion-MNIST, alone or as one of many workers. */
public final class Quickstart {
  private static final int BATCH = 50;

  private Quickstart() {}

  /** Run it with {@code ./flotilla launch -n 4 -- java -cp samples/target/flotilla.jar ...}. */
  public static void main(String[] arguments) throws IOException {
    Worker.run(worker -> train(worker));
  }

  private static void train(Worker worker) throws IOException {
    DataSet data = DataSet.bundled();
    try (Graph graph = new Graph()) {
      Ops tf = Ops.create(graph);
      Placeholder<TUint8> images = tf.placeholder(TUint8.class);
      Placeholder<TUint8> labels = tf.placeholder(TUint8.class);
      Operand<TFloat32> pixels =
          tf.reshape(tf.dtypes.cast(images, TFloat32.class), tf.array(-1, 784));
      Variable<TFloat32> weights = tf.variable(tf.withInitScope().constant(new float[784][10]));
      Operand<TFloat32> logits = tf.linalg.matMul(tf.math.div(pixels, tf.constant(255f)), weights);
      Operand<TFloat32> truth =
          tf.oneHot(labels, tf.constant(10), tf.constant(1f), tf.constant(0f));
      Operand<TFloat32> loss =
          tf.math.mean(tf.nn.softmaxCrossEntropyWithLogits(logits, truth).loss(), tf.constant(0));

      // was: new Momentum(graph, 0.02f, 0.9f, false)
      LocalMomentum optimizer = new LocalMomentum(graph, 0.02f, 0.9f, false);
      Op train = optimizer.minimize(loss);

      try (Session session = new Session(graph, Devices.sessionConfig(worker))) {
        for (int epoch = 0; epoch < 5; epoch++) {
          int[] shard = Shards.deal(data.train().size(), epoch, worker);
          for (int at = 0; at + BATCH <= shard.length; at += BATCH) {
            Examples batch = data.train().select(Arrays.copyOfRange(shard, at, at + BATCH));
            try (TUint8 x = batch.images();
                TUint8 y = batch.labels()) {
              session.runner().feed(images, x).feed(labels, y).addTarget(train).run().close();
            }
          }
        }
        optimizer.synchronize(session);
        try (TUint8 x = data.test().images();
            TUint8 y = data.test().labels();
            Result result = session.runner().feed(images, x).feed(labels, y).fetch(loss).run()) {
          System.out.println("test loss " + ((TFloat32) result.get(0)).getFloat());
        }
      }
    }
  }
}
