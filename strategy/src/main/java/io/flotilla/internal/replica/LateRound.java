package io.flotilla.internal.replica;

import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.types.TBool;

/**
 * A round that is applied some steps after its start, as {@code synchronize} sees it.
 *
 * @param isUnderWay tells, between steps, whether one has started and is yet to be applied
 * @param finish waits for that one, if there is any, and applies it now
 */
public record LateRound(Operand<TBool> isUnderWay, Op finish) {}
