package io.flotilla.samples.train;

import io.flotilla.Sampler;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.Tensor;
import org.tensorflow.types.TFloat32;

/** Some data, and the kind of model that learns it. */
public interface Task {
  /**
   * How a model does on data that it was not trained on.
   *
   * @param loss is measured for text only
   */
  record Score(double accuracy, @Nullable Double loss) {}

  /** Loads some batches in turn. */
  interface Reader extends AutoCloseable {
    /** Returns the next one's feeds, which the caller closes. */
    Map<Operand<?>, Tensor> next() throws IOException;

    @Override
    default void close() {}
  }

  /** One worker's model. */
  interface Model {
    /** Returns the loss of a batch. */
    Operand<TFloat32> loss();

    /** Returns the number of values that are trained. */
    long parameters();

    /** Returns the signatures to export. */
    List<Signature> signatures();

    /** Starts to load batches of equal size. */
    Reader read(List<Sampler.Batch> batches);

    /** Tests the model as it is now. */
    Score score(Session session) throws IOException;
  }

  /** Returns the number of examples to train on. */
  int examples();

  /** Returns a sampler that shares the examples out as the options say. */
  default Sampler shard(Sampler sampler, TrainOptions options, int workers) {
    return sampler;
  }

  /** Returns the classes by number if the numbers are worked out from the data, or else none. */
  List<String> derivedClasses();

  /** Builds a worker's model. */
  Model build(Graph graph, TrainOptions options);
}
