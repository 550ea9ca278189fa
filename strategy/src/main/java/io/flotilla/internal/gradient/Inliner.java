package io.flotilla.internal.gradient;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Splitter;
import com.google.common.collect.ImmutableList;
import com.google.common.collect.Iterables;
import io.flotilla.internal.graph.Ancestors;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.OpFactory;
import io.flotilla.internal.graph.Var;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;
import org.tensorflow.GraphOperation;
import org.tensorflow.OperationBuilder;
import org.tensorflow.Output;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.OpDef;

/**
 * Adds the nodes of a function to a graph, and those of the functions that it calls. TensorFlow
 * cannot differentiate a call that takes variables, and a call does not output the values that a
 * gradient needs.
 */
final class Inliner {
  /**
   * What stands for a call.
   *
   * @param effects what must have run for the call to be over, whether the results need it or not
   */
  record Inlined(List<Output<?>> results, List<GraphOperation> effects) {}

  private final Ops tf;
  private final Library library;
  private final OpFactory factory;
  private final boolean withEffects;
  private final String device;

  private Inliner(Ops tf, Library library, boolean withEffects, String device) {
    this.device = device;
    this.tf = tf;
    this.library = library;
    this.withEffects = withEffects;
    factory = new OpFactory(tf);
  }

  /** Returns one whose copies do all that the function does, in the same order. */
  static Inliner whole(Ops tf, Library library) {
    return new Inliner(tf, library, true, "");
  }

  /** Returns one whose copies only compute the results. */
  static Inliner resultsOnly(Ops tf, Library library) {
    return new Inliner(tf, library, false, "");
  }

  Inliner on(String otherDevice) {
    return new Inliner(tf, library, withEffects, otherDevice);
  }

  /** Adds a copy whose stateful ops wait for some others. */
  Inlined inline(Body body, List<Output<?>> arguments, Collection<GraphOperation> after) {
    return new Call(body, arguments, after).inline();
  }

  private final class Call {
    private final Body body;
    private final List<GraphOperation> start;
    private final Map<String, SavedGradients.Match> customGradients;

    /** The outputs of each node or argument by its name, and parts of those by NODE:OUTPUT. */
    private final Map<String, List<Output<?>>> tensors = new HashMap<>();

    /** What a control dependency on a node or an argument waits for. */
    private final Map<String, List<GraphOperation>> ends = new HashMap<>();

    Call(Body body, List<Output<?>> arguments, Collection<GraphOperation> after) {
      this.body = body;
      customGradients = library.savedGradients.within(body);
      Set<GraphOperation> before = new LinkedHashSet<>(after);
      for (int i = 0; i < arguments.size(); i++) {
        String name = body.definition.getSignature().getInputArg(i).getName();
        GraphOperation producer = Ancestors.producer(arguments.get(i));
        tensors.put(name, List.of(arguments.get(i)));
        ends.put(name, List.of(producer));
        // A call touches no state until it has all its arguments.
        if (!Var.isVariable(producer) && !producer.type().matches("Const|Placeholder")) {
          before.add(Ancestors.producer(tf.identity(arguments.get(i))));
        }
      }
      start = joined(before);
    }

    Inlined inline() {
      List<String> effects = new ArrayList<>();
      if (withEffects) {
        effects.addAll(body.controlResults());
        body.nodes().stream()
            .filter(library.effects::isStateful)
            .forEach(node -> effects.add(node.getName()));
      }
      body.ancestors(ImmutableList.copyOf(Iterables.concat(body.results(), effects)), this::needs)
          .forEach(this::add);
      return new Inlined(resolve(body.results()), joined(endsOf(effects.stream())));
    }

    private List<String> needs(NodeDef node) {
      List<String> needs =
          new ArrayList<>(withEffects ? node.getInputList() : Body.dataInputs(node));
      SavedGradients.Match gradient = customGradients.get(node.getName());
      if (gradient != null) {
        needs.addAll(gradient.captures());
      }
      return needs;
    }

    private void add(NodeDef node) {
      String type = node.getOp();
      List<Output<?>> inputs = resolve(Body.dataInputs(node));
      Set<GraphOperation> after =
          endsOf(needs(node).stream().filter(input -> input.startsWith("^")));
      if (library.effects.isStateful(node)) {
        after.addAll(start);
      }
      List<Output<?>> outputs;
      Set<GraphOperation> end = new LinkedHashSet<>();
      if (library.has(type) || Functions.isCall(type)) {
        Inlined call =
            Inliner.this.inline(library.runBy(type, node.getAttrMap()).get(0), inputs, after);
        end.addAll(after);
        end.addAll(call.effects);
        outputs = delayed(tf, call.results, end);
      } else if (type.matches("IdentityN?") && !node.containsAttr(CustomGradients.MARK)) {
        outputs =
            after.isEmpty()
                ? inputs
                : inputs.stream()
                    .<Output<?>>map(input -> Tensors.after(tf, after).identity(input).asOutput())
                    .toList();
        outputs.forEach(output -> end.add(Ancestors.producer(output)));
      } else {
        GraphOperation op =
            GroupedConvolution.is(node, inputs)
                ? GroupedConvolution.of(node, inputs).copy(tf, own -> build(node, own, after))
                : build(node, inputs, after);
        end.add(op);
        outputs = withNotedShapes(Tensors.outputsOf(op), node);
      }
      ends.put(node.getName(), List.copyOf(end));
      name(node, outputs);
    }

    private GraphOperation build(NodeDef node, List<Output<?>> inputs, Set<GraphOperation> after) {
      OperationBuilder builder;
      SavedGradients.Match gradient = customGradients.get(node.getName());
      Optional<List<Output<?>>> captured =
          gradient == null
              ? Optional.empty()
              : gradient.pick(name -> requireNonNull(tensors.get(name)), inputs);
      if (gradient != null && captured.isPresent()) {
        // The captured tensors become inputs too, so that the op holds all that its gradient needs.
        List<Output<?>> all = ImmutableList.copyOf(Iterables.concat(inputs, captured.get()));
        builder =
            factory
                .start(node.getOp(), node.getName(), Map.of("T", Attributes.typesOf(all)), all)
                .setAttr(CustomGradients.FUNCTION, gradient.function().name())
                .setAttr(CustomGradients.INPUTS, inputs.size());
      } else {
        builder = factory.start(node.getOp(), node.getName(), node.getAttrMap(), inputs);
      }
      for (String kept :
          List.of(
              CustomGradients.MARK,
              CustomGradients.FUNCTION,
              CustomGradients.INPUTS,
              Attributes.LOWER)) {
        if (node.containsAttr(kept)) {
          builder.setAttr(kept, node.getAttrOrThrow(kept));
        }
      }
      after.forEach(builder::addControlInput);
      return (GraphOperation) builder.setDevice(device).build();
    }

    /**
     * Python often knew a rank that TensorFlow cannot infer here, and gradients depend on ranks.
     */
    private List<Output<?>> withNotedShapes(List<Output<?>> outputs, NodeDef node) {
      List<Shape> noted = Attributes.notedShapes(node.getAttrMap());
      List<Output<?>> shaped = new ArrayList<>(outputs);
      if (node.getOp().startsWith("TensorList") || Library.runsFunctions(node.getOp())) {
        for (int i = 0; i < Math.min(noted.size(), outputs.size()); i++) {
          Output<?> output = outputs.get(i);
          if (noted.get(i).numDimensions() > 0 && output.shape().isUnknown()) {
            shaped.set(i, tf.ensureShape(output, noted.get(i)).asOutput());
          }
        }
      }
      return shaped;
    }

    private void name(NodeDef node, List<Output<?>> outputs) {
      OpDef definition =
          library.has(node.getOp())
              ? library.named(node.getOp()).definition.getSignature()
              : OpFactory.definition(node.getOp());
      int next = 0;
      for (OpDef.ArgDef output : definition.getOutputArgList()) {
        int length = OpFactory.lengthOf(definition, output, node.getAttrMap());
        tensors.put(node.getName() + ":" + output.getName(), outputs.subList(next, next + length));
        next += length;
      }
      tensors.put(node.getName(), outputs.subList(0, next));
    }

    private List<Output<?>> resolve(List<String> names) {
      List<Output<?>> resolved = new ArrayList<>();
      for (String name : names) {
        List<String> parts = Splitter.on(':').splitToList(name);
        if (parts.size() < 3) {
          resolved.addAll(requireNonNull(tensors.get(name), name));
        } else {
          List<Output<?>> list =
              requireNonNull(tensors.get(parts.get(0) + ":" + parts.get(1)), name);
          resolved.add(list.get(Integer.parseInt(parts.get(2))));
        }
      }
      return resolved;
    }

    private Set<GraphOperation> endsOf(Stream<String> names) {
      Set<GraphOperation> ops = new LinkedHashSet<>();
      names.forEach(name -> ops.addAll(requireNonNull(ends.get(Body.sourceOf(name)), name)));
      return ops;
    }
  }

  /** Returns the same values, but only once some ops have run. Handles are left as they are. */
  static List<Output<?>> delayed(Ops tf, List<Output<?>> tensors, Collection<GraphOperation> ops) {
    return tensors.stream()
        .<Output<?>>map(tensor ->
            ops.isEmpty() || Tensors.isResource(tensor)
                ? tensor
                : Tensors.after(tf, ops).identity(tensor).asOutput())
        .toList();
  }

  private List<GraphOperation> joined(Set<GraphOperation> ops) {
    return ops.size() < 2
        ? List.copyOf(ops)
        : List.of((GraphOperation) Tensors.after(tf, ops).noOp().op());
  }
}
