/**
 * How a worker ends: by finishing, by crashing, or by stopping for a signal or a request.
 *
 * <h2>Finishing and crashing</h2>
 *
 * <p>The others hear how a body of {@code Worker.run} ended as soon as it ends. Without a body,
 * their next round or barrier waits for a <em>last word</em>, which comes when the closing thread
 * or the JVM ends, and two seconds after {@code close} at the latest. The end of {@code main}, and
 * an exit whose status is zero or unknown, count as a finish. The first round without a worker logs
 * a warning. The departure also shows in {@code worker.snapshot().departures()}, the run log, the
 * report and the summary of {@code train}.
 *
 * <p>Java tells a library neither why the JVM exits nor which hooks still run. {@code JvmExit}
 * reads both from the threads' stacks, so no signal handler is needed. {@code ExitStatus} reads the
 * status from the JDK's own log, and {@code CrashWatcher} wraps a thread's handler of uncaught
 * exceptions. docs/failures.md lists what a program can notice of these.
 *
 * <h2>Stopping</h2>
 *
 * <p>A stop takes effect within a step or so, without waiting for a round. A signal stops every
 * later loop too. The signalled worker can still synchronize, take a mean and save, and so can a
 * shutdown hook of the program's own.
 *
 * <p>In an elastic job only the signalled worker stops, and the others count it as dead. Its {@code
 * synchronize} then does nothing, {@code mean} and the like give its own value with a warning, and
 * its save holds its own state. If the signals of half a second would leave fewer than {@code
 * FLOTILLA_MIN_WORKERS}, all stop together.
 *
 * <p>A stop that the program requests belongs to its session. {@code shouldStop} then behaves as
 * follows:
 *
 * <ul>
 *   <li>In a session that was open, and that the optimizer had been handed, it turns true. It stays
 *       so through {@code synchronize}, so that an outer loop can ask too.
 *   <li>After {@code Checkpoints.restore} or {@code restoreBest} it is false again, so the session
 *       can train on. A plain {@code session.restore} does not do that.
 *   <li>In a later session it is false, unless no loop had begun in a session that is still open.
 *       Then the next session gets the stop, at once or after its first step.
 * </ul>
 *
 * <p>Workers tell their sessions apart by counting those in which they call {@code shouldStop} or
 * {@code synchronize}. A session that one worker opens to evaluate in does not count.
 */
@NullMarked
package io.flotilla.internal.lifecycle;

import org.jspecify.annotations.NullMarked;
