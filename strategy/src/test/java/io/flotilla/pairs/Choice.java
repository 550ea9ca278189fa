package io.flotilla.pairs;

import io.flotilla.Strategy;
import io.flotilla.Strategy.MomentumRule;
import io.flotilla.Topology;
import java.util.Comparator;
import java.util.List;
import java.util.function.UnaryOperator;

/** Each option, with the arguments that {@link PlainJob} knows. */
enum Choice {
  GOSSIP(any -> Strategy.gossip(Topology.line(), 8)),
  ADAPTIVE(any -> Strategy.adaptive(0.05, 3, 3)),
  KEEP(s -> s.withMomentumRule(MomentumRule.KEEP)),
  CLEAR(s -> s.withMomentumRule(MomentumRule.CLEAR)),
  WARM_UP(s -> s.withWarmUp(3)),
  OUTER_MOMENTUM(s -> s.withOuterMomentum(0.7f, 0.5f, true)),
  BFLOAT16(Strategy::withBfloat16),
  QUANTIZATION(s -> s.withQuantization(8)),
  HIERARCHY(s -> s.withHierarchy(2)),
  OVERLAP(s -> s.withOverlap(1)),
  STREAMING(s -> s.withStreaming(2)),
  SPARSE_TABLES(s -> s),
  ACCUMULATION(s -> s),
  CLIPPING(s -> s);

  @SuppressWarnings("ImmutableEnumChecker") // The lambdas hold nothing.
  private final UnaryOperator<Strategy> call;

  Choice(UnaryOperator<Strategy> call) {
    this.call = call;
  }

  /** Makes the calls in the given order, on a round every 8 steps. A factory method comes first. */
  static Strategy strategy(List<Choice> choices) {
    Strategy strategy = Strategy.periodic(8);
    for (Choice choice :
        choices.stream().sorted(Comparator.comparing(c -> c != GOSSIP && c != ADAPTIVE)).toList()) {
      strategy = choice.call.apply(strategy);
    }
    return strategy;
  }
}
