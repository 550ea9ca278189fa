package io.flotilla.internal.option;

import static io.flotilla.internal.option.Option.ADAPTIVE;
import static io.flotilla.internal.option.Option.BFLOAT16;
import static io.flotilla.internal.option.Option.CLEAR;
import static io.flotilla.internal.option.Option.GOSSIP;
import static io.flotilla.internal.option.Option.HIERARCHY;
import static io.flotilla.internal.option.Option.KEEP;
import static io.flotilla.internal.option.Option.OTHER_SLOTS;
import static io.flotilla.internal.option.Option.OUTER_MOMENTUM;
import static io.flotilla.internal.option.Option.OVERLAP;
import static io.flotilla.internal.option.Option.QUANTIZATION;
import static io.flotilla.internal.option.Option.SPARSE_TABLES;
import static io.flotilla.internal.option.Option.STREAMING;
import static io.flotilla.internal.option.Option.WARM_UP;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Lists;
import com.google.errorprone.annotations.FormatMethod;
import java.util.List;
import java.util.Optional;

/**
 * The one table of what combines. {@code Strategy}, the builders, {@code train}, {@code plan} and
 * the report's advice all ask it, so a combination is refused in the same words everywhere.
 */
public final class Combinations {
  private interface Rule {
    Optional<String> refusalOf(Combination chosen);
  }

  /** The first rule that refuses gives the message, so a later one may rely on the earlier. */
  private static final ImmutableList<Rule> TABLE =
      ImmutableList.of(
          never(
              List.of(GOSSIP),
              List.of(OUTER_MOMENTUM, BFLOAT16, QUANTIZATION, OVERLAP, STREAMING, SPARSE_TABLES),
              "because that needs an average that all workers share"),
          never(
              List.of(GOSSIP),
              List.of(HIERARCHY),
              "because it has no round of all workers: give it a topology that follows the hosts"),
          never(
              List.of(STREAMING, OVERLAP),
              List.of(ADAPTIVE, WARM_UP),
              "because the next round could be due before this one is applied"),
          never(
              List.of(STREAMING, OVERLAP),
              List.of(CLEAR),
              "because it would clear the momentum of later steps"),
          never(
              List.of(HIERARCHY),
              List.of(ADAPTIVE),
              "because the rounds within hosts would upset its timing"),
          never(
              List.of(CLEAR),
              List.of(OTHER_SLOTS),
              "because only momentum can start again from zero"),
          unless(
              KEEP,
              never(
                  List.of(STREAMING, OVERLAP, QUANTIZATION),
                  List.of(OTHER_SLOTS),
                  "unless the momentum rule is KEEP, because a slot such as Adam's mean of squares"
                      + " could become zero or negative")),
          Combinations::fragmentsFitTheInterval,
          Combinations::hostIntervalFitsTheInterval,
          Combinations::aRoundEndsBeforeTheNext);

  private Combinations() {}

  /** Returns why some options cannot work together, or nothing if they can. */
  public static Optional<String> refusalOf(Combination chosen) {
    return TABLE.stream()
        .map(rule -> rule.refusalOf(chosen))
        .filter(Optional::isPresent)
        .findFirst()
        .orElse(Optional.empty());
  }

  /** Throws an {@link IllegalArgumentException} for options that cannot work together. */
  public static void check(Combination chosen) {
    refusalOf(chosen)
        .ifPresent(refusal -> {
          throw new IllegalArgumentException(refusal);
        });
  }

  private static Rule never(List<Option> these, List<Option> those, String reason) {
    return chosen ->
        Lists.cartesianProduct(these, those).stream()
            .filter(pair -> pair.stream().allMatch(chosen::has))
            .findFirst()
            .map(pair ->
                "%s cannot be combined with %s, %s"
                    .formatted(pair.get(0).subject(), pair.get(1).noun(), reason));
  }

  private static Rule unless(Option remedy, Rule rule) {
    return chosen -> chosen.has(remedy) ? Optional.empty() : rule.refusalOf(chosen);
  }

  /** Each fragment needs a step to travel beside. */
  private static Optional<String> fragmentsFitTheInterval(Combination chosen) {
    int fragments = chosen.number(STREAMING, 1);
    return refuseIf(
        chosen.has(STREAMING) && (chosen.interval() % fragments != 0 || chosen.stride() < 2),
        "The interval is %s, but streaming %s fragments needs a multiple of that from %s up",
        chosen.interval(),
        fragments,
        2L * fragments);
  }

  private static Optional<String> hostIntervalFitsTheInterval(Combination chosen) {
    int hostInterval = chosen.number(HIERARCHY, 1);
    return refuseIf(
        hostInterval != chosen.interval() && chosen.stride() % hostInterval != 0,
        "The host interval is %s, but must divide the %s steps from one round of all workers to"
            + " the next",
        hostInterval,
        chosen.stride());
  }

  private static Optional<String> aRoundEndsBeforeTheNext(Combination chosen) {
    int room = chosen.stepsBetweenRounds();
    return refuseIf(
            chosen.has(OVERLAP) && chosen.number(OVERLAP, 0) >= room,
            "overlap is %s steps, but must be shorter than the interval between rounds, %s",
            chosen.number(OVERLAP, 0),
            room)
        .or(() ->
            refuseIf(
                chosen.has(STREAMING) && room < 2,
                "Streaming needs a host interval of at least 2"));
  }

  @FormatMethod
  private static Optional<String> refuseIf(boolean refused, String template, Object... values) {
    return refused ? Optional.of(template.formatted(values)) : Optional.empty();
  }
}
