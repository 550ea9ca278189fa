package io.flotilla.internal.option;

import com.google.common.base.Ascii;
import com.google.common.base.Joiner;

/**
 * Something that a user chooses for a training op. What an option does is in its own class, and
 * what it goes with is in {@link Combinations}.
 *
 * <p>Options apply in the order of this list, whatever the order of the user's calls.
 */
public enum Option {
  PERIODIC(Kind.BASE, "periodic", "a fixed interval"),
  GOSSIP(Kind.BASE, "gossip", "gossip"),
  ADAPTIVE(Kind.BASE, "adaptive", "an adaptive interval"),
  KEEP(Kind.MOMENTUM_RULE, "withMomentumRule(KEEP)", "withMomentumRule(KEEP)"),
  CLEAR(Kind.MOMENTUM_RULE, "withMomentumRule(CLEAR)", "withMomentumRule(CLEAR)"),
  WARM_UP(Kind.ITS_OWN, "withWarmUp", "a warm-up"),
  OUTER_MOMENTUM(Kind.ITS_OWN, "withOuterMomentum", "outer momentum"),
  BFLOAT16(Kind.COMPRESSION, "withBfloat16", "bfloat16"),
  QUANTIZATION(Kind.COMPRESSION, "withQuantization", "quantization"),
  HIERARCHY(Kind.ITS_OWN, "withHierarchy", "a hierarchy"),
  OVERLAP(Kind.ITS_OWN, "withOverlap", "overlap"),
  STREAMING(Kind.ITS_OWN, "withStreaming", "streaming"),
  SPARSE_TABLES(Kind.ITS_OWN, "updateSparsely", "sparse updates"),
  ACCUMULATION(Kind.ITS_OWN, "accumulate", "accumulation"),
  CLIPPING(Kind.ITS_OWN, "clipNorm", "clipping"),
  /** The slots may be other than momentum, such as Adam's mean of squares. */
  OTHER_SLOTS(Kind.ITS_OWN, "LocalWrapper", "Adam, a wrapped optimizer or a model's own step");

  private enum Kind {
    BASE,
    MOMENTUM_RULE,
    COMPRESSION,
    ITS_OWN
  }

  private final Kind kind;
  private final String method;
  private final String noun;

  Option(Kind kind, String method, String noun) {
    this.kind = kind;
    this.method = method;
    this.noun = noun;
  }

  /** Returns whether choosing this takes the place of another. */
  public boolean replaces(Option other) {
    return this == other || (kind == other.kind && kind != Kind.ITS_OWN);
  }

  /** Returns the call that chooses it, as a strategy prints it. */
  public String call(Object... arguments) {
    return method.endsWith(")") ? method : method + "(" + Joiner.on(", ").join(arguments) + ")";
  }

  String method() {
    return method;
  }

  /** Returns what to call it within a sentence. */
  String noun() {
    return noun;
  }

  /** Returns what to call it at the start of a sentence. */
  String subject() {
    return kind == Kind.MOMENTUM_RULE
        ? noun
        : Ascii.toUpperCase(noun.charAt(0)) + noun.substring(1);
  }
}
