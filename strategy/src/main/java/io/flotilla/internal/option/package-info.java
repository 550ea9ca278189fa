/**
 * The options of a job by name, and the one table of which go together.
 *
 * <h2>Adding an option</h2>
 *
 * <ol>
 *   <li>Write one class for what it does. The kinds are below.
 *   <li>Name it in {@code Option}, whose order is the order in which options apply.
 *   <li>Give {@code Strategy} a {@code with...} method for it.
 *   <li>Add a row to {@code Combinations} for whatever it does not go with. {@code Strategy}, the
 *       builders, {@code train}, {@code plan} and the report all ask that table.
 *   <li>In the tests, give {@code pairs/Choice} its call, and {@code pairs/PlainJob} what it does
 *       in plain arithmetic. {@code PairsTest} fails until they have it, and then tries it with
 *       every other option.
 *   <li>After its release, add it to the tests' {@code ReleasedJob}.
 * </ol>
 *
 * <p><b>A transform</b> is a record that implements {@code Transform}. Override {@code appliesTo}
 * to pick variables, {@code encode} to change what is sent, and {@code decode} to change what the
 * mean becomes. {@code alongside} puts variables of its own through the round. {@code RoundScope}
 * gives it those variables, and the anchors. {@code Bfloat16} is a short example.
 *
 * <p><b>A schedule</b> is a record that implements {@code RoundSchedule}, usually around another.
 * {@code isDue} builds the test in the graph, and {@code addRound} puts the parts of a {@code
 * RoundGraph} together. {@code WarmUp} changes only the first, and {@code Overlap} only the second.
 *
 * <p><b>A selection</b> keeps a round to a {@code Part} of each variable, and the transforms then
 * see only that. {@code Streaming} selects fragments, and {@code TouchedRows} rows.
 *
 * <p>Checkpoints save an option's variables, and newcomers receive them, with no further code.
 * Their names then become part of the checkpoint format. List one that belongs to no variable of
 * the model in {@code ReleasedKeys.PROGRESS} too.
 */
@NullMarked
package io.flotilla.internal.option;

import org.jspecify.annotations.NullMarked;
