package io.flotilla.internal.gradient;

import static java.util.stream.Collectors.toSet;

import com.google.common.collect.ImmutableSet;
import io.flotilla.internal.graph.Functions;
import io.flotilla.internal.graph.OpFactory;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.IntStream;
import org.tensorflow.GraphOperation;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.OpDef;

/**
 * What an op does beyond computing its outputs from its inputs.
 *
 * @param acts whether running it once more would leave a trace
 * @param varies whether its outputs may differ in a second run, even if no variable has changed
 * @param read the inputs through which its outputs may depend on a resource
 * @param written the inputs through which it may change a resource
 */
record Effects(boolean acts, boolean varies, Set<Integer> read, Set<Integer> written) {
  private static final Effects NONE = new Effects(false, false, Set.of(), Set.of());
  private static final Effects READ = new Effects(false, false, Set.of(0), Set.of());

  /** Like the reads of variables, these change nothing, though TensorFlow calls them stateful. */
  private static final ImmutableSet<String> LOOKING =
      ImmutableSet.of(
          "LookupTableFindV2", "LookupTableSizeV2", "Assert", "CheckNumerics", "CheckNumericsV2");

  /** Finds the effects of ops, and of the functions that they run. */
  static final class Analysis {
    private final Library library;
    private final Map<String, Effects> byFunction = new HashMap<>();

    Analysis(Library library) {
      this.library = library;
    }

    Effects of(GraphOperation op) {
      return of(
          op.type(),
          Library.runsFunctions(op.type()) ? OpFactory.attributesOf(op) : Map.of(),
          op.numInputs());
    }

    /** Returns whether a node must run even if no result needs it, and must keep its turn. */
    boolean isStateful(NodeDef node) {
      return (library.has(node.getOp())
              ? library.named(node.getOp()).definition.getSignature()
              : OpFactory.definition(node.getOp()))
          .getIsStateful();
    }

    /** Returns whether a control dependency on a call waits for all its reads of variables. */
    boolean awaitsItsReads(Body body) {
      Set<String> awaited =
          body.ancestors(body.controlResults(), NodeDef::getInputList).stream()
              .map(NodeDef::getName)
              .collect(toSet());
      return body.ancestors(body.results(), Body::dataInputs).stream()
          .filter(node -> isStateful(node) && !of(node).read.isEmpty())
          .allMatch(node ->
              awaited.contains(node.getName())
                  && (!Functions.isCall(node.getOp())
                      || awaitsItsReads(library.runBy(node.getOp(), node.getAttrMap()).get(0))));
    }

    private Effects of(NodeDef node) {
      return of(node.getOp(), node.getAttrMap(), Body.dataInputs(node).size());
    }

    private Effects of(String type, Map<String, AttrValue> attributes, int inputs) {
      if (Library.runsFunctions(type) || library.has(type)) {
        return ofFunctions(type, library.runBy(type, attributes));
      } else if (!OpFactory.definition(type).getIsStateful()) {
        return NONE;
      }
      return readsVariable(type) || LOOKING.contains(type)
          ? READ
          : new Effects(true, true, Set.of(), IntStream.range(0, inputs).boxed().collect(toSet()));
    }

    private static boolean readsVariable(String type) {
      List<OpDef.ArgDef> inputs = OpFactory.definition(type).getInputArgList();
      return !inputs.isEmpty()
          && inputs.get(0).getType() == DataType.DT_RESOURCE
          && inputs.get(0).getNumberAttr().isEmpty()
          && Functions.writtenInputs(type).isEmpty();
    }

    private Effects ofFunctions(String type, List<Body> bodies) {
      List<Effects> parts = bodies.stream().map(this::of).toList();
      // The first input of a branch picks it, and is not passed on.
      int first = Branches.isBranch(type) ? 1 : 0;
      boolean acts = parts.stream().anyMatch(Effects::acts);
      // The results of a call can be computed without its effects, but not those of a loop or
      // branch.
      boolean isWhole = Loops.isLoop(type) || Branches.isBranch(type);
      return new Effects(
          acts,
          (acts && isWhole) || parts.stream().anyMatch(Effects::varies),
          parts.stream().flatMap(part -> part.read.stream()).map(i -> i + first).collect(toSet()),
          parts.stream()
              .flatMap(part -> part.written.stream())
              .map(i -> i + first)
              .collect(toSet()));
    }

    private Effects of(Body body) {
      Effects known = byFunction.get(body.name());
      if (known != null) {
        return known;
      }
      boolean acts = false;
      Set<Integer> written = new HashSet<>();
      for (NodeDef node : body.nodes()) {
        Effects effects = of(node);
        acts |= effects.acts;
        effects.written.forEach(i -> body.argumentBehind(node.getInput(i)).ifPresent(written::add));
      }
      boolean varies = false;
      Set<Integer> read = new HashSet<>();
      for (NodeDef node : body.ancestors(body.results(), Analysis::inputsThatMatter)) {
        Effects effects = of(node);
        varies |= effects.varies;
        effects.read.forEach(i -> body.argumentBehind(node.getInput(i)).ifPresent(read::add));
      }
      Effects effects = new Effects(acts, varies, read, written);
      byFunction.put(body.name(), effects);
      return effects;
    }

    /** While it trains, batch normalization takes its moving statistics only to update them. */
    private static List<String> inputsThatMatter(NodeDef node) {
      boolean trains =
          node.getOp().matches("FusedBatchNorm(V[23])?")
              && node.getAttrOrDefault("is_training", AttrValue.newBuilder().setB(true).build())
                  .getB();
      return trains ? node.getInputList().subList(0, 3) : Body.dataInputs(node);
    }
  }
}
