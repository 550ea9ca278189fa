/**
 * Reading and extending a TensorFlow graph: its variables, gradients, branches and saver.
 *
 * <p>TensorFlow-Java builds its saver at the first {@code save} or {@code restore}, and that saver
 * has no resource variables and no optional keys. {@code SaverHook} substitutes ours by reflection.
 * Where reflection is denied it warns, and the stock saver stays.
 *
 * <p>The graph reads a checkpoint's index itself, because {@code Session.restore} runs no Java code
 * of ours, and TensorFlow has no op that lists keys. {@code RestorePlan} decides from the keys what
 * each variable takes, for {@code Checkpoints} too.
 */
@NullMarked
package io.flotilla.internal.graph;

import org.jspecify.annotations.NullMarked;
