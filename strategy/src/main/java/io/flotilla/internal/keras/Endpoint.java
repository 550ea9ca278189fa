package io.flotilla.internal.keras;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableSortedMap;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import org.tensorflow.Operation;
import org.tensorflow.Result;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Session;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.buffer.DataBuffers;
import org.tensorflow.op.Op;
import org.tensorflow.proto.SignatureDef;
import org.tensorflow.proto.TensorInfo;
import org.tensorflow.proto.TensorShapeProto;
import org.tensorflow.types.TFloat32;

/** One signature of an export, which checks a batch before anything runs on it. */
public final class Endpoint {
  private final SavedModelBundle model;
  private final String key;
  private final Map<String, TensorInfo> inputs;
  private final Map<String, TensorInfo> outputs;

  /** Finds a signature. */
  public Endpoint(SavedModelBundle model, String key) {
    checkArgument(
        model.metaGraphDef().containsSignatureDef(key), "The export has no signature '%s'", key);
    SignatureDef signature = model.metaGraphDef().getSignatureDefOrThrow(key);
    this.model = model;
    this.key = key;
    inputs = ImmutableSortedMap.copyOf(signature.getInputsMap());
    outputs = ImmutableSortedMap.copyOf(signature.getOutputsMap());
  }

  /** Returns the names of its inputs. */
  public Set<String> inputNames() {
    return inputs.keySet();
  }

  /** Returns the names of its outputs. */
  public Set<String> outputNames() {
    return outputs.keySet();
  }

  /** Returns the call that computes all its outputs. */
  public Operation call() {
    return model.graph().outputOrThrow(outputs.values().iterator().next().getName()).op();
  }

  /** Runs it, and returns its outputs under their names. */
  public Result run(Map<String, ? extends Tensor> batch) {
    check(batch);
    return model.function(key).call(Map.<String, Tensor>copyOf(batch));
  }

  /** Runs it with some other ops. An output that has several numbers gives NAME[0] and so on. */
  public Map<String, Double> figures(Map<String, ? extends Tensor> batch, Op... targets) {
    check(batch);
    Session.Runner runner = model.session().runner();
    inputs.forEach((name, input) -> runner.feed(input.getName(), batch.get(name)));
    outputs.values().forEach(output -> runner.fetch(output.getName()));
    Stream.of(targets).forEach(runner::addTarget);
    Map<String, Double> figures = new LinkedHashMap<>();
    try (Result result = runner.run()) {
      int index = 0;
      for (String name : outputs.keySet()) {
        TFloat32 tensor = (TFloat32) result.get(index++);
        float[] values = new float[(int) tensor.size()];
        tensor.copyTo(DataBuffers.of(values, false, false));
        for (int i = 0; i < values.length; i++) {
          figures.put(tensor.rank() == 0 ? name : name + "[" + i + "]", (double) values[i]);
        }
      }
    }
    return Collections.unmodifiableMap(figures);
  }

  private void check(Map<String, ? extends Tensor> batch) {
    checkArgument(
        batch.keySet().equals(inputs.keySet()),
        "'%s' takes %s, but was given %s",
        key,
        inputs.keySet(),
        batch.keySet());
    Map<String, Long> examples = new LinkedHashMap<>();
    inputs.forEach((name, input) -> {
      Tensor tensor = requireNonNull(batch.get(name), name);
      Shape expected = shapeOf(input.getTensorShape());
      if (tensor.dataType() != input.getDtype() || !expected.isCompatibleWith(tensor.shape())) {
        throw new IllegalArgumentException(
            "'%s' must be %s of shape %s, but is %s of shape %s"
                .formatted(name, input.getDtype(), expected, tensor.dataType(), tensor.shape()));
      }
      if (expected.numDimensions() > 0 && expected.get(0) == Shape.UNKNOWN_SIZE) {
        examples.put(name, tensor.shape().get(0));
      }
    });
    // TensorFlow would broadcast one label over a whole batch.
    checkArgument(
        Set.copyOf(examples.values()).size() <= 1,
        "The tensors of a batch must have one number of examples, but have %s",
        examples);
    // A step on no examples would make the weights NaN.
    checkArgument(!examples.containsValue(0L), "The batch is empty");
  }

  private static Shape shapeOf(TensorShapeProto shape) {
    return shape.getUnknownRank()
        ? Shape.unknown()
        : Shape.of(shape.getDimList().stream().mapToLong(TensorShapeProto.Dim::getSize).toArray());
  }
}
