// Reads paths from standard input, and answers each with one line of JSON: what Bio-Formats sees.

import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Base64;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.zip.CRC32;
import loci.common.DebugTools;
import loci.common.services.ServiceFactory;
import loci.formats.ImageReader;
import loci.formats.in.DynamicMetadataOptions;
import loci.formats.ome.OMEXMLMetadata;
import loci.formats.services.OMEXMLService;

public class Judge {
    public static void main(String[] arguments) throws Exception {
        DebugTools.enableLogging("OFF");
        BufferedReader paths = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        for (String path = paths.readLine(); path != null; path = paths.readLine()) {
            String answer;
            try (ImageReader reader = new ImageReader()) {
                answer = describe(reader, path);
            } catch (Throwable error) {
                answer = "{\"error\": " + encoded(error.toString()) + "}";
            }
            System.out.println("ANSWER " + answer);
        }
    }

    static String describe(ImageReader reader, String path) throws Exception {
        OMEXMLMetadata store = new ServiceFactory().getInstance(OMEXMLService.class).createOMEXMLMetadata();
        DynamicMetadataOptions options = new DynamicMetadataOptions();
        options.setValidate(false); // validation would look for the network
        reader.setMetadataOptions(options);
        reader.setMetadataStore(store);
        reader.setFlattenedResolutions(false);
        reader.setId(path);
        List<String> series = new ArrayList<>();
        for (int index = 0; index < reader.getSeriesCount(); index++) {
            reader.setSeries(index);
            series.add(describeSeries(reader));
        }
        return "{\"xml\": " + encoded(store.dumpXML()) + ", \"series\": " + series + "}";
    }

    static String describeSeries(ImageReader reader) throws Exception {
        int count = reader.getImageCount();
        List<Integer> order = new ArrayList<>();
        for (int plane = 0; plane < count; plane++) order.add(plane);
        Collections.shuffle(order, new Random(count));
        // Jumps of a few planes are what goes wrong, and a shuffle may have none.
        for (int stride = 2; stride < 5; stride++) {
            for (int plane = 1; plane < Math.min(count, 40); plane += stride) order.add(plane);
        }
        List<String> planes = new ArrayList<>();
        for (int plane : order) {
            CRC32 checksum = new CRC32();
            checksum.update(reader.openBytes(plane));
            planes.add("[" + Arrays.toString(reader.getZCTCoords(plane)) + ", " + checksum.getValue() + "]");
        }
        int[] shape = {reader.getSizeT(), reader.getSizeC(), reader.getSizeZ(), reader.getSizeY(), reader.getSizeX()};
        String[] modulo = {reader.getModuloZ().type, reader.getModuloC().type, reader.getModuloT().type};
        int[] lengths = {reader.getModuloZ().length(), reader.getModuloC().length(), reader.getModuloT().length()};
        return "{\"shape\": " + Arrays.toString(shape)
            + ", \"little\": " + reader.isLittleEndian()
            + ", \"levels\": " + reader.getResolutionCount()
            + ", \"modulo_types\": [\"" + String.join("\", \"", modulo) + "\"]"
            + ", \"modulo_lengths\": " + Arrays.toString(lengths)
            + ", \"planes\": " + planes + "}";
    }

    static String encoded(String text) {
        return "\"" + Base64.getEncoder().encodeToString(text.getBytes(StandardCharsets.UTF_8)) + "\"";
    }
}
