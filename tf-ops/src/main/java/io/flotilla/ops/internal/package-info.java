/**
 * The exchange op, which hands tensors to Java from inside a graph run. Not public API.
 *
 * <p>There is no asynchronous kernel, because one that uses the C API must complete on the thread
 * that called it. A lone exchange op therefore blocks an inter-op thread. Several in one JVM could
 * then deadlock, so each of those runs on a thread of ours while TensorFlow waits in {@code
 * MutexLock}, which needs no thread.
 */
@NullMarked
package io.flotilla.ops.internal;

import org.jspecify.annotations.NullMarked;
