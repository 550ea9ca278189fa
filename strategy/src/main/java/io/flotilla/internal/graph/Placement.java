package io.flotilla.internal.graph;

import com.google.common.base.Enums;
import com.google.common.base.Strings;
import com.google.common.base.Suppliers;
import com.google.common.collect.Multimaps;
import com.google.common.graph.Traverser;
import com.google.common.primitives.Ints;
import io.flotilla.ops.internal.Accelerators;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.WeakHashMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.tensorflow.DeviceSpec;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.OpDef;
import org.tensorflow.types.family.TNumber;

/**
 * Works out on which device TensorFlow will put a variable, so that our ops can be put there too.
 * An op elsewhere would be sent the variable in every step, even in a branch that is skipped.
 *
 * <p>A variable shares a device with the ops that take it by reference, and with their other
 * variables. A wrong answer here costs time, but changes no result.
 */
public final class Placement {
  private static final String HOST = Exchange.HOST.toString();
  private static final Pattern DEVICE_PART = Pattern.compile("/(?:device:)?(\\w+)(?::([^/]+))?");

  /** These hold only names, because a reference to an op would keep its graph in this map. */
  private static final Map<Graph, Placement> BY_GRAPH = new WeakHashMap<>();

  private final Supplier<Accelerators> accelerators = Suppliers.memoize(Accelerators::new);
  private final Map<String, String> devices = new ConcurrentHashMap<>();

  private Placement() {}

  /** Returns a variable's device, or "" if that will be the default one. */
  public static String deviceOf(Var variable) {
    Placement placement = of(variable);
    return placement.devices.computeIfAbsent(variable.name(), name -> placement.find(variable));
  }

  /** Returns whether a variable will be on the device of the exchange op. */
  public static boolean isOnHost(Var variable) {
    String device = deviceOf(variable);
    return device.isEmpty()
        ? !of(variable).accelerators.get().exist()
        : device.matches("(?i).*[/:]cpu(:0)?");
  }

  /** Takes account of an op that has yet to be added, and that has the variable's type. */
  public static void expect(String op, Var variable) {
    Accelerators accelerators = of(variable).accelerators.get();
    if (accelerators.exist()
        && !isOnCpu(deviceOf(variable))
        && !accelerators.canRun(op, any -> variable.dataType())) {
      of(variable).devices.put(variable.name(), HOST);
    }
  }

  /** Returns a scope that waits for some ops, at the cost of one transfer from each device. */
  public static Ops after(Ops tf, Collection<? extends Op> ops) {
    List<Op> few = new ArrayList<>();
    Multimaps.index(ops, op -> ((GraphOperation) op.op()).device())
        .asMap()
        .forEach((device, group) ->
            few.add(
                group.size() == 1
                    ? group.iterator().next()
                    : on(tf, device).withControlDependencies(List.<Op>copyOf(group)).noOp()));
    return tf.withControlDependencies(few);
  }

  /**
   * Adds a constant for a shape or for lengths. Kernels read those on the host, and a GPU keeps
   * only 32-bit integers there: it would copy 64-bit ones back in every step.
   */
  public static Operand<? extends TNumber> lengths(Ops tf, long... lengths) {
    return LongStream.of(lengths).allMatch(length -> length <= Integer.MAX_VALUE)
        ? tf.constant(LongStream.of(lengths).mapToInt(Math::toIntExact).toArray())
        : tf.constant(lengths);
  }

  /** Returns a scope that places ops on a device, or anywhere if Java has no name for its type. */
  static Ops on(Ops tf, String device) {
    DeviceSpec.Builder spec = DeviceSpec.newBuilder();
    Matcher part = DEVICE_PART.matcher(device);
    while (part.find()) {
      String value = Strings.nullToEmpty(part.group(2));
      Integer number = Ints.tryParse(value);
      switch (part.group(1)) {
        case "job" -> spec.job(value);
        case "replica" -> spec.replica(number);
        case "task" -> spec.task(number);
        default -> {
          DeviceSpec.DeviceType type =
              Enums.getIfPresent(
                      DeviceSpec.DeviceType.class, part.group(1).toUpperCase(Locale.ROOT))
                  .orNull();
          if (type == null) {
            return tf.withDevice(DeviceSpec.newBuilder().build());
          }
          spec.deviceType(type);
          Optional.ofNullable(number).ifPresent(spec::deviceIndex);
        }
      }
    }
    return tf.withDevice(spec.build());
  }

  private static synchronized Placement of(Var variable) {
    return BY_GRAPH.computeIfAbsent(variable.op().env(), unused -> new Placement());
  }

  private static boolean isOnCpu(String device) {
    return device.toLowerCase(Locale.ROOT).contains("cpu");
  }

  private String find(Var variable) {
    String device = "";
    boolean needsCpu = false;
    for (GraphOperation op : Traverser.forGraph(Placement::tiedTo).breadthFirst(variable.op())) {
      device = device.isEmpty() ? op.device() : device;
      needsCpu |=
          accelerators.get().exist()
              && !accelerators
                  .get()
                  .canRun(op.type(), name -> op.attributes().getAttrValueProto(name).getType());
    }
    return needsCpu && !isOnCpu(device) ? HOST : device;
  }

  private static List<GraphOperation> tiedTo(GraphOperation op) {
    return Var.isVariable(op)
        ? op.consumers().stream().filter(user -> referencedBy(user).contains(op)).toList()
        : referencedBy(op);
  }

  /** Such inputs always come before any input that is a list. */
  private static List<GraphOperation> referencedBy(GraphOperation op) {
    List<OpDef.ArgDef> inputs =
        OpFactory.findDefinition(op.type()).map(OpDef::getInputArgList).orElse(List.of());
    return IntStream.range(0, Math.min(inputs.size(), op.numInputs()))
        .filter(i -> inputs.get(i).getIsRef() || inputs.get(i).getType() == DataType.DT_RESOURCE)
        .mapToObj(i -> Ancestors.producer(op.input(i)))
        .filter(Var::isVariable)
        .toList();
  }
}
