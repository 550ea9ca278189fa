package io.flotilla.samples.train;

import io.flotilla.Worker;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.op.Op;
import org.tensorflow.types.TFloat32;

/** Some data, and the kind of model that learns it. */
public interface Task {
  /**
   * How a model does on data that it was not trained on.
   *
   * @param loss is measured for text only
   */
  record Score(double accuracy, @Nullable Double loss) {}

  /** One worker's model, with its share of the data. */
  interface Model extends AutoCloseable {
    /** Returns the loss of a batch. */
    Operand<TFloat32> loss();

    /** Returns the number of values that are trained. */
    long parameters();

    /** Returns the signatures to export. */
    List<Signature> signatures();

    /** Takes the step that follows so many, and returns its loss. */
    float step(Session session, Op train, long stepsDone) throws IOException;

    /** Tests the model as it is now. */
    Score score(Session session) throws IOException;

    @Override
    default void close() {}
  }

  /** Returns the steps in which the workers together see every example once. */
  int stepsPerEpoch(int workers, int batchSize);

  /** Returns the classes by number if the numbers are worked out from the data, or else none. */
  List<String> derivedClasses();

  /** Builds a worker's model. */
  Model build(Graph graph, TrainOptions options, Worker worker);
}
