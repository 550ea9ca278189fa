import io.flotilla.LocalMomentum;
import io.flotilla.Worker;
import org.tensorflow.Graph;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.framework.optimizers.Optimizer;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** Each worker pulls x towards its own rank, and saves and restores it. */
public final class Consumer {
  public static void main(String[] arguments) {
    Worker.run(worker -> train(worker, arguments[0]));
  }

  private static void train(Worker worker, String directory) {
    try (Graph graph = new Graph();
        Session session = new Session(graph)) {
      Ops tf = Ops.create(graph);
      Variable<TFloat32> x = tf.variable(tf.withInitScope().constant((float) Math.random()));
      Optimizer optimizer = new LocalMomentum(graph, 0.1f, 0.5f, false);
      float target = worker.rank();
      Op train = optimizer.minimize(tf.nn.l2Loss(tf.math.sub(x, tf.constant(target))));
      for (int step = 0; step < 200; step++) {
        session.run(train);
      }
      worker.synchronize(session);
      String checkpoint = directory + "/rank-" + worker.rank();
      session.save(checkpoint);
      session.run(tf.assign(x, tf.constant(9f)));
      session.restore(checkpoint);
      try (Result result = session.runner().fetch(x).run()) {
        System.out.println("x is " + Math.round(1000 * ((TFloat32) result.get(0)).getFloat()));
      }
    }
  }
}
