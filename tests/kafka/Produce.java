import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.Properties;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/**
 * Sends standard input to a topic with Kafka's own client. The arguments are the brokers and the
 * topic. A line is a key, a tab and a value; or `commit` or `abort`; or `open`, a codec and
 * perhaps a transactional id, which starts another producer.
 */
public class Produce {
  public static void main(String[] arguments) throws Exception {
    var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    KafkaProducer<String, String> producer = null;
    // Closing a producer in an empty transaction takes 30 s, so each begins at its first record.
    boolean mustBegin = false;
    for (String line; (line = input.readLine()) != null; ) {
      String[] fields = line.split("\t");
      switch (fields[0]) {
        case "open" -> {
          if (producer != null) producer.close();
          producer = open(arguments[0], fields[1], fields.length > 2 ? fields[2] : null);
          mustBegin = fields.length > 2;
        }
        case "commit" -> {
          producer.commitTransaction();
          mustBegin = true;
        }
        case "abort" -> {
          producer.flush(); // so that the aborted records are in the log
          producer.abortTransaction();
          mustBegin = true;
        }
        default -> {
          if (mustBegin) producer.beginTransaction();
          mustBegin = false;
          producer.send(new ProducerRecord<>(arguments[1], fields[0], fields[1]));
        }
      }
    }
    producer.close();
  }

  static KafkaProducer<String, String> open(String brokers, String codec, String transactionalId) {
    var settings = new Properties();
    settings.put("bootstrap.servers", brokers);
    settings.put("compression.type", codec);
    settings.put("linger.ms", "50");
    if (transactionalId != null) settings.put("transactional.id", transactionalId);
    var producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer());
    if (transactionalId != null) producer.initTransactions();
    return producer;
  }
}
