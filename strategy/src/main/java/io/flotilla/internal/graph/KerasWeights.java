package io.flotilla.internal.graph;

import com.google.common.collect.Maps;
import com.google.common.collect.Streams;
import com.google.protobuf.ByteString;
import com.google.protobuf.CodedInputStream;
import com.google.protobuf.InvalidProtocolBufferException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.regex.Pattern;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.FunctionDef;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.TensorProto;
import org.tensorflow.proto.TensorShapeProto;
import org.tensorflow.proto.TrackableObjectGraphOuterClass.TrackableObjectGraph;
import org.tensorflow.proto.TrackableObjectGraphOuterClass.TrackableObjectGraph.TrackableObject;

/**
 * Finds the variables of a loaded model that Keras would not train.
 *
 * <p>The graph of a SavedModel has a constant with its tree of Python objects, in which each layer
 * lists its variables and those that are trainable. The tree names a variable by its key in the
 * checkpoint, and the model's restore function shows which variable each key is for.
 */
public final class KerasWeights {
  /** A model that was saved without the lists still has these names. */
  private static final Pattern MOVING_STATISTIC =
      Pattern.compile("(.*/)?moving_(mean|variance)(_\\d+)?");

  private KerasWeights() {}

  /** Returns the loaded variables that are not trainable. */
  public static Set<Var> notTrainable(Graph graph) {
    Map<String, Var> byKey = new HashMap<>();
    Streams.stream(graph.operations())
        .filter(op -> Functions.isCall(op.type()) && Writers.restores(op))
        .forEach(restore -> readKeys(restore, byKey));
    Set<Var> found = new HashSet<>();
    if (!byKey.isEmpty()) {
      Streams.stream(graph.operations())
          .filter(op -> op.type().equals("Const") && op.output(0).dataType() == DataType.DT_STRING)
          .flatMap(op -> strings(op.attributes().getAttrValueProto("value")).stream().limit(1))
          .flatMap(bytes -> keysNotTrainable(bytes).stream())
          .filter(byKey::containsKey)
          .forEach(key -> found.add(byKey.get(key)));
    }
    Var.all(graph).stream()
        .filter(v -> v.isResource() && MOVING_STATISTIC.matcher(v.name()).matches())
        .filter(v -> v.op().consumers().stream().anyMatch(op -> Functions.isCall(op.type())))
        .forEach(found::add);
    return found;
  }

  private static void readKeys(GraphOperation restore, Map<String, Var> byKey) {
    FunctionDef function = Functions.calledBy(restore);
    Map<String, NodeDef> nodes = Maps.uniqueIndex(function.getNodeDefList(), NodeDef::getName);
    List<String> arguments =
        function.getSignature().getInputArgList().stream().map(arg -> arg.getName()).toList();
    for (NodeDef assign : function.getNodeDefList()) {
      if (!assign.getOp().equals("AssignVariableOp") || !arguments.contains(assign.getInput(0))) {
        continue;
      }
      String value = assign.getInput(1);
      NodeDef source = nodes.get(Functions.sourceOf(value));
      while (source != null && source.getOp().equals("Identity")) {
        value = source.getInput(0);
        source = nodes.get(Functions.sourceOf(value));
      }
      NodeDef keys =
          source != null && source.getOp().equals("RestoreV2")
              ? nodes.get(Functions.sourceOf(source.getInput(1)))
              : null;
      GraphOperation variable =
          Ancestors.producer(restore.input(arguments.indexOf(assign.getInput(0))));
      if (keys != null && keys.getOp().equals("Const") && Var.isVariable(variable)) {
        int index = Integer.parseInt(value.substring(value.lastIndexOf(':') + 1));
        strings(keys.getAttrOrThrow("value")).stream()
            .skip(index)
            .limit(1)
            .forEach(key -> byKey.put(key.toStringUtf8(), new Var(variable)));
      }
    }
  }

  /** Python lists a tensor's strings. The C API packs all their lengths, and then their bytes. */
  private static List<ByteString> strings(AttrValue constant) {
    TensorProto tensor = constant.getTensor();
    if (tensor.getTensorContent().isEmpty()) {
      return tensor.getStringValList();
    }
    long count =
        tensor.getTensorShape().getDimList().stream()
            .mapToLong(TensorShapeProto.Dim::getSize)
            .reduce(1, Math::multiplyExact);
    CodedInputStream packed = tensor.getTensorContent().newCodedInput();
    List<Integer> lengths = new ArrayList<>();
    List<ByteString> strings = new ArrayList<>();
    try {
      while (lengths.size() < count) {
        lengths.add(packed.readRawVarint32());
      }
      for (int length : lengths) {
        strings.add(ByteString.copyFrom(packed.readRawBytes(length)));
      }
    } catch (IOException e) {
      throw new IllegalArgumentException("The graph has a malformed constant", e);
    }
    return strings;
  }

  private static Set<String> keysNotTrainable(ByteString constant) {
    Set<String> keys = new HashSet<>();
    try {
      List<TrackableObject> objects = TrackableObjectGraph.parseFrom(constant).getNodesList();
      for (TrackableObject layer : objects) {
        if (layer.getChildrenList().stream()
            .anyMatch(c -> c.getLocalName().equals("trainable_variables"))) {
          Set<String> rest = listed(objects, layer, "variables");
          rest.removeAll(listed(objects, layer, "trainable_variables"));
          keys.addAll(rest);
        }
        keys.addAll(listed(objects, layer, "non_trainable_variables"));
      }
    } catch (InvalidProtocolBufferException | IndexOutOfBoundsException someOtherString) {
      return Set.of();
    }
    return keys;
  }

  private static Set<String> listed(
      List<TrackableObject> objects, TrackableObject layer, String list) {
    Set<String> keys = new HashSet<>();
    layer.getChildrenList().stream()
        .filter(child -> child.getLocalName().equals(list))
        .flatMap(child -> objects.get(child.getNodeId()).getChildrenList().stream())
        .flatMap(element -> objects.get(element.getNodeId()).getAttributesList().stream())
        .forEach(tensor -> keys.add(tensor.getCheckpointKey()));
    return keys;
  }
}
