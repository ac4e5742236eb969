from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("patients", "0012_simulated_person"),
    ]

    operations = [
        migrations.AddField(
            model_name="trial",
            name="matching",
            field=models.JSONField(null=True),
        ),
    ]
