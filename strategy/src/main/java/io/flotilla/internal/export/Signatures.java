package io.flotilla.internal.export;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Iterables;
import io.flotilla.internal.graph.Ancestors;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Output;
import org.tensorflow.Signature;
import org.tensorflow.Signature.TensorDescription;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.proto.MetaGraphDef;
import org.tensorflow.proto.SignatureDef;
import org.tensorflow.proto.TensorInfo;
import org.tensorflow.proto.TensorShapeProto;

/** The signatures of an export, whose tensors are all in one graph. */
public final class Signatures {
  private final Graph graph;
  private final List<Signature> signatures;

  /** Refuses signatures that no SavedModel of this graph could have. */
  public Signatures(Graph graph, Signature... signatures) {
    checkArgument(signatures.length > 0, "A SavedModel needs at least one signature");
    this.graph = graph;
    this.signatures = List.of(signatures);
    Set<String> keys = new HashSet<>();
    for (Signature signature : signatures) {
      checkArgument(keys.add(signature.key()), "Two signatures have the key '%s'", signature.key());
      for (TensorDescription tensor :
          Iterables.concat(signature.getInputs().values(), signature.getOutputs().values())) {
        checkArgument(
            graph.output(tensor.name) != null,
            "The signature '%s' has the tensor '%s', which is not in the session's graph",
            signature.key(),
            tensor.name);
      }
    }
  }

  /** Returns the inputs and the outputs. */
  List<Output<?>> tensors() {
    return signatures.stream()
        .flatMap(each -> Stream.of(each.getInputs(), each.getOutputs()))
        .flatMap(tensors -> find(tensors).stream())
        .toList();
  }

  /** Returns the ops that run when the inputs are fed. */
  List<GraphOperation> ops() {
    return signatures.stream().flatMap(each -> opsOf(each).stream()).distinct().toList();
  }

  void addTo(MetaGraphDef.Builder model) {
    for (Signature signature : signatures) {
      SignatureDef.Builder definition = SignatureDef.newBuilder();
      signature.getInputs().forEach((name, tensor) -> definition.putInputs(name, infoOf(tensor)));
      signature.getOutputs().forEach((name, tensor) -> definition.putOutputs(name, infoOf(tensor)));
      Optional.ofNullable(signature.methodName()).ifPresent(definition::setMethodName);
      model.putSignatureDef(signature.key(), definition.build());
    }
  }

  private List<GraphOperation> opsOf(Signature signature) {
    List<Output<?>> fed = find(signature.getInputs());
    return Ancestors.by(
        op ->
            Iterables.concat(
                op.inputs().stream()
                    .filter(input -> !fed.contains(input.asOutput()))
                    .map(Ancestors::producer)
                    .toList(),
                op.controlInputs()),
        find(signature.getOutputs()));
  }

  private List<Output<?>> find(Map<String, TensorDescription> tensors) {
    return tensors.values().stream()
        .<Output<?>>map(each -> graph.outputOrThrow(each.name))
        .toList();
  }

  private TensorInfo infoOf(TensorDescription tensor) {
    // A description has no lengths both for a scalar and for an unknown rank.
    Shape shape =
        tensor.shape.numDimensions() > 0 ? tensor.shape : graph.outputOrThrow(tensor.name).shape();
    TensorShapeProto.Builder lengths =
        TensorShapeProto.newBuilder().setUnknownRank(shape.isUnknown());
    for (int i = 0; i < shape.numDimensions(); i++) {
      lengths.addDimBuilder().setSize(shape.get(i));
    }
    return TensorInfo.newBuilder()
        .setName(tensor.name)
        .setDtype(tensor.dataType)
        .setTensorShape(lengths)
        .build();
  }
}
