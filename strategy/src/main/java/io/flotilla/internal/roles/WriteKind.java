package io.flotilla.internal.roles;

import io.flotilla.internal.roles.Flow.Path;
import io.flotilla.internal.roles.Flow.Region;
import java.util.Collections;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.TensorProto;

/** What a write makes of a variable's old value. */
enum WriteKind {
  /** It adds to it. */
  ADD,
  /** It puts zeros in its place. */
  CLEAR,
  /** It puts something else in its place. */
  REPLACE,
  /** It keeps a part or a function of it, as a moving average does. */
  BLEND;

  /** Returns all that the writes of a variable may do. One write may have several branches. */
  static Set<WriteKind> of(Node variable) {
    return of(variable, variable.writers);
  }

  /** Returns the same for some of them. */
  static Set<WriteKind> of(Node variable, List<Node> writes) {
    Set<WriteKind> found = EnumSet.noneOf(WriteKind.class);
    if (!writes.isEmpty()) {
      Terms terms = new Terms(variable);
      writes.forEach(write -> found.addAll(terms.ofWrite(write)));
    }
    return found;
  }

  /** Returns whether a node is known to be all zeros. */
  static boolean isZero(Node node) {
    Node source = node;
    while ((source.passesOn() || source.type.equals("Fill")) && source.values.size() == 1) {
      source = source.values.get(0);
    }
    return source.type.equals("ZerosLike")
        || (source.type.equals("Const") && isZero(source.attribute("value").getTensor()));
  }

  private static boolean isZero(TensorProto tensor) {
    for (byte each : tensor.getTensorContent()) {
      if (each != 0) {
        return false;
      }
    }
    return Stream.<List<? extends Number>>of(
            tensor.getFloatValList(),
            tensor.getDoubleValList(),
            tensor.getHalfValList(),
            tensor.getIntValList(),
            tensor.getInt64ValList())
        .flatMap(List::stream)
        .allMatch(number -> number.doubleValue() == 0);
  }

  /** Works out what it would do to one variable to assign it the value of a node. */
  private static final class Terms {
    private final Node variable;
    private final Region fromOld;
    private final Map<Node, Set<WriteKind>> known = new HashMap<>();

    Terms(Node variable) {
      this.variable = variable;
      fromOld = Flow.downstream(List.of(variable), Path.DIRECT, Flow.ONE_STEP);
    }

    Set<WriteKind> ofWrite(Node write) {
      Node operand = write.values.get(write.values.size() - 1);
      if (write.type.matches("Assign(VariableOp)?")) {
        return of(operand);
      } else if (write.type.startsWith("AssignSub") && isOld(operand)) {
        return Set.of(CLEAR);
      } else if (write.type.matches("(Assign|(Resource)?Scatter(Nd)?)(Add|Sub).*")) {
        return Set.of(fromOld.has(operand) ? BLEND : ADD);
      }
      return Set.of(write.isFusedUpdate() ? BLEND : REPLACE);
    }

    private boolean isOld(Node node) {
      return node.equals(variable)
          || (node.passesOn() && node.values.size() == 1 && isOld(node.values.get(0)));
    }

    private Set<WriteKind> of(Node node) {
      Set<WriteKind> found = known.get(node);
      if (found == null) {
        // A loop that comes back here adds nothing new.
        known.put(node, Set.of());
        found = find(node);
        known.put(node, found);
      }
      return found;
    }

    private Set<WriteKind> find(Node node) {
      if (!fromOld.has(node)) {
        return Set.of(isZero(node) ? CLEAR : REPLACE);
      } else if (node.equals(variable) || node.isWrite()) {
        return Set.of(ADD);
      }
      Set<WriteKind> found = EnumSet.noneOf(WriteKind.class);
      List<Node> old = node.values.stream().filter(fromOld::has).toList();
      List<Node> others = node.values.stream().filter(input -> !fromOld.has(input)).toList();
      boolean isSum =
          node.type.startsWith("Add")
              || (node.type.equals("Sub") && fromOld.has(node.values.get(0)));
      boolean isProduct = node.type.equals("Mul") && others.size() == 1;
      if (node.passesOn()) {
        node.values.forEach(input -> found.addAll(of(input)));
      } else if (isSum && old.size() == 1) {
        of(old.get(0)).forEach(kind -> found.add(kind == CLEAR ? REPLACE : kind));
      } else if (isProduct && isZero(others.get(0))) {
        found.add(CLEAR);
      } else if (isProduct && isZeroOrOne(others.get(0))) {
        found.addAll(of(old.get(0)));
        found.add(CLEAR);
      } else {
        found.add(
            node.type.equals("Sub") && node.values.stream().allMatch(this::isOld) ? CLEAR : BLEND);
      }
      return Collections.unmodifiableSet(found);
    }

    private static boolean isZeroOrOne(Node node) {
      return node.type.equals("Cast") && node.attribute("SrcT").getType() == DataType.DT_BOOL;
    }
  }
}
