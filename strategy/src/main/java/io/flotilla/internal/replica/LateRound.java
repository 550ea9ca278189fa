package io.flotilla.internal.replica;

import java.util.function.LongPredicate;
import org.tensorflow.Operand;
import org.tensorflow.op.Op;
import org.tensorflow.types.TInt64;

/**
 * A round that is applied some steps after its start, as {@code synchronize} sees it.
 *
 * @param appliedAt gives, between steps, the step that is to apply one, or zero if none is under
 *     way
 * @param isTravelling tells whether the round of such a step has been sent. One that was restored
 *     from a checkpoint has not, so finishing it takes the other workers.
 * @param finish applies it now
 */
public record LateRound(Operand<TInt64> appliedAt, LongPredicate isTravelling, Op finish) {}
