package io.flotilla.internal.roles;

import static java.util.stream.Collectors.toSet;

import com.google.common.collect.Maps;
import com.google.common.collect.Sets;
import com.google.common.collect.Streams;
import com.google.common.graph.Traverser;
import com.google.protobuf.ByteString;
import com.google.protobuf.CodedInputStream;
import com.google.protobuf.InvalidProtocolBufferException;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.Writers;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.HashSet;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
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
 * What a SavedModel itself says of its variables: which of them Keras would train.
 *
 * <p>The graph of a SavedModel has a constant with its tree of Python objects, in which each layer
 * lists its variables and those that are trainable. The tree names a variable by its key in the
 * checkpoint, and the model's restore function shows which variable each key is for.
 */
final class Records {
  private final Map<String, Var> byKey = new HashMap<>();
  private final Set<Var> trainable = new HashSet<>();
  private final Set<Var> notTrainable = new HashSet<>();
  private final Set<Var> ofKeras3Layers = new HashSet<>();

  /** Reads them. What they say of a copy holds for its live variable. */
  Records(Graph graph, Handles handles) {
    Streams.stream(graph.operations())
        .filter(Writers::isSaver)
        .forEach(saver -> readKeys(saver, byKey));
    byKey.replaceAll((key, handle) -> handles.live(handle));
    if (!byKey.isEmpty()) {
      Streams.stream(graph.operations())
          .filter(op -> op.type().equals("Const") && op.output(0).dataType() == DataType.DT_STRING)
          .flatMap(op -> strings(op.attributes().getAttrValueProto("value")).stream().limit(1))
          .map(Records::objectsIn)
          .forEach(objects -> objects.forEach(object -> readLists(objects, object)));
    }
  }

  boolean isTrainable(Var variable) {
    return trainable.contains(variable) && !isNotTrainable(variable);
  }

  boolean isNotTrainable(Var variable) {
    return notTrainable.contains(variable);
  }

  /** Returns whether the model lists its variables, and this is none of them. */
  boolean leavesOut(Var variable) {
    return !trainable.isEmpty() && !trainable.contains(variable) && !isNotTrainable(variable);
  }

  /**
   * Returns whether Keras may have frozen a variable with no trace. A layer of Keras 3 keeps that
   * to itself, and {@code tf.saved_model.save} writes the same files either way.
   */
  boolean mayHideFreezing(Var variable) {
    return ofKeras3Layers.contains(variable)
        && !trainable.contains(variable)
        && !isNotTrainable(variable);
  }

  private static void readKeys(GraphOperation restore, Map<String, Var> byKey) {
    FunctionDef function = Functions.calledBy(restore);
    Map<String, NodeDef> nodes = Maps.uniqueIndex(function.getNodeDefList(), NodeDef::getName);
    List<String> arguments =
        function.getSignature().getInputArgList().stream().map(arg -> arg.getName()).toList();
    List<GraphOperation> handles = Ancestors.producers(restore);
    IdentityHashMap<NodeDef, List<ByteString>> keysByNode = new IdentityHashMap<>();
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
      GraphOperation variable = handles.get(arguments.indexOf(assign.getInput(0)));
      if (keys != null && keys.getOp().equals("Const") && Var.isVariable(variable)) {
        int index = Integer.parseInt(value.substring(value.lastIndexOf(':') + 1));
        keysByNode.computeIfAbsent(keys, node -> strings(node.getAttrOrThrow("value"))).stream()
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

  /** Returns nothing for a string that is not a tree of objects. */
  private static List<TrackableObject> objectsIn(ByteString constant) {
    try {
      List<TrackableObject> objects = TrackableObjectGraph.parseFrom(constant).getNodesList();
      boolean isTree =
          objects.stream()
              .flatMap(object -> object.getChildrenList().stream())
              .allMatch(child -> child.getNodeId() >= 0 && child.getNodeId() < objects.size());
      return isTree ? objects : List.of();
    } catch (InvalidProtocolBufferException someOtherString) {
      return List.of();
    }
  }

  private void readLists(List<TrackableObject> objects, TrackableObject object) {
    if (children(objects, object, "_inbound_nodes", "_losses").size() == 2) {
      ofKeras3Layers.addAll(variablesBelow(objects, List.of(object)));
    }
    notTrainable.addAll(
        variablesBelow(objects, children(objects, object, "non_trainable_variables")));
    List<TrackableObject> lists = children(objects, object, "trainable_variables");
    if (!lists.isEmpty()) {
      divide(
          variablesBelow(objects, children(objects, object, "variables")),
          variablesBelow(objects, lists));
      return;
    }
    // tf.saved_model.save leaves out the lists of a Keras 3 model, but not that of its optimizer.
    for (TrackableObject optimizer : children(objects, object, "optimizer")) {
      Set<Var> trained =
          variablesBelow(objects, children(objects, optimizer, "_trainable_variables"));
      if (!trained.isEmpty()) {
        divide(
            variablesBelow(objects, children(objects, object, "_layers", "_operations")), trained);
      }
    }
  }

  private void divide(Set<Var> all, Set<Var> trained) {
    trainable.addAll(trained);
    notTrainable.addAll(Sets.difference(all, trained));
  }

  private static List<TrackableObject> children(
      List<TrackableObject> objects, TrackableObject parent, String... names) {
    return parent.getChildrenList().stream()
        .filter(child -> Arrays.asList(names).contains(child.getLocalName()))
        .map(child -> objects.get(child.getNodeId()))
        .toList();
  }

  private Set<Var> variablesBelow(List<TrackableObject> objects, List<TrackableObject> parents) {
    Traverser<Integer> tree = Traverser.forGraph(id -> childIds(objects.get(id)));
    return Streams.stream(
            tree.breadthFirst(
                parents.stream().flatMap(parent -> childIds(parent).stream()).toList()))
        .flatMap(id -> objects.get(id).getAttributesList().stream())
        .flatMap(tensor -> Stream.ofNullable(byKey.get(tensor.getCheckpointKey())))
        .collect(toSet());
  }

  private static List<Integer> childIds(TrackableObject parent) {
    return parent.getChildrenList().stream().map(child -> child.getNodeId()).toList();
  }
}
